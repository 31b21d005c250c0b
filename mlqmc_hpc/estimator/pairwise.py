"""The one place where moments are merged, so that master and workers round alike."""

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel

NEGLIGIBLE = 2.0**-60


@kernel()
def merge_in_pairs(moments: Array) -> None:
    """Merge the parts of moments [order, part, column] into the first: neighbours, then pairs of those, and so on."""
    orders, parts, columns = moments.shape
    step = 1
    while step < parts:
        for a in range(0, parts - step, 2 * step):
            b = a + step
            for c in range(columns):
                # A part of negligible weight is dropped whole. It may have underflowed in one task and not in another.
                if moments[0, b, c] <= NEGLIGIBLE * moments[0, a, c]:
                    continue
                if moments[0, a, c] <= NEGLIGIBLE * moments[0, b, c]:
                    for order in range(orders):
                        moments[order, a, c] = moments[order, b, c]
                    continue
                weight = moments[0, a, c] + moments[0, b, c]
                share_a, share_b = moments[0, a, c] / weight, moments[0, b, c] / weight
                gap, second_a, second_b = moments[1, b, c] - moments[1, a, c], moments[2, a, c], moments[2, b, c]
                between = gap * gap * moments[0, a, c] * share_b
                moments[0, a, c] = weight
                moments[1, a, c] += gap * share_b
                moments[2, a, c] += second_b + between
                if orders > 3:
                    third_a, third_b = moments[3, a, c], moments[3, b, c]
                    skew = between * (share_a - share_b) + 3 * (share_a * second_b - share_b * second_a)
                    crossed = share_a * share_a * second_b + share_b * share_b * second_a
                    tails = gap * (between * (1 - 3 * share_a * share_b) + 6 * crossed)
                    moments[3, a, c] += third_b + gap * skew
                    moments[4, a, c] += moments[4, b, c] + gap * (tails + 4 * (share_a * third_b - share_b * third_a))
        step *= 2
