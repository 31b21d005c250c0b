"""The mean drawdown in a well in a random field, by a method that shares no code with the package.

.venv/bin/python scripts/well_reference.py --nu 1.5 --length 300 --variance 0.5

The aquifer is that of error_bar_cases/well-heterogeneous.toml. The mesh is graded down to the well, so that it needs no
rings, and the field is a sum of plane waves with random wavenumbers.
"""

import argparse

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import gamma, kv

SIDE, WELL, RADIUS = 1000.0, (430.0, 560.0), 0.15
THIEM = 1.355020  # the drawdown in the well for a rate over k of 1, by images
WAVES, PAIRS = 400, 10  # pairs of fields that share their wavenumbers


def graded_edges(centre, growth, widest):
    """The well's cell has Peaceman's width, at which its head is about that at the radius."""
    widths = np.minimum(RADIUS / 0.1985 * growth ** np.arange(300), widest)
    offsets = np.cumsum(widths) - widths[0] / 2
    edges = np.concatenate([centre - offsets[::-1], centre + offsets])
    return np.concatenate([[0], edges[(edges > widest / 2) & (edges < SIDE - widest / 2)], [SIDE]])


class Aquifer:
    def __init__(self, growth, widest):
        x, y = (graded_edges(centre, growth, widest) for centre in WELL)
        self.cell = np.searchsorted(x, WELL[0]) - 1, np.searchsorted(y, WELL[1]) - 1
        # A face conducts the ground between its two centres. Only the west and east sides are open.
        self.boxes = [(np.concatenate([[0], middles(x), [SIDE]]), y), (x, middles(y))]
        (x_nodes, _), (_, y_nodes) = self.boxes
        self.geometry = [np.outer(1 / np.diff(x_nodes), np.diff(y)), np.outer(np.diff(x), 1 / np.diff(y_nodes))]
        self.missed = THIEM - self.drawdown([0, 0])

    def drawdown(self, log_k):
        across, along = (own * np.exp(values) for own, values in zip(self.geometry, log_k, strict=True))
        along = np.pad(along, ((0, 0), (1, 1)))
        diagonal = across[1:] + across[:-1] + along[:, 1:] + along[:, :-1]
        bands = np.zeros((diagonal.shape[1] + 1, diagonal.size))
        bands[0], bands[1], bands[-1] = diagonal.ravel(), -along[:, 1:].ravel(), -across[1:].ravel()
        source = np.zeros(diagonal.shape)
        source[self.cell] = 1
        return solveh_banded(bands, source.ravel(), lower=True, check_finite=False).reshape(source.shape)[self.cell]

    def waves(self, numbers):
        """The means of exp(i number · (x − well)) over the faces' boxes, as a factor [box, wave] for each axis."""
        return [
            [
                np.exp(1j * np.outer(middles(edges) - centre, own)) * np.sinc(np.outer(np.diff(edges), own) / 2 / np.pi)
                for edges, centre, own in zip(box, WELL, numbers.T, strict=True)
            ]
            for box in self.boxes
        ]


def middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def matern(nu, distances):
    x = np.sqrt(2 * nu) * np.maximum(distances, 1e-12)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


def samples(aquifer, nu, length, variance, random):
    """E[s] = E[1/k at the well] E[s k at the well] if log k is lowered by its covariance with the well's.

    That takes out most of the variance, and pairs of opposite fields take out most of the rest.
    """
    shifts = [
        -variance * matern(nu, np.hypot(*np.ix_(middles(x) - WELL[0], middles(y) - WELL[1])) / length)
        for x, y in aquifer.boxes
    ]
    while True:
        # One wavenumber from each of many equal shares of the spectrum, which has (1 + (κ length)² / 2ν)^−ν beyond κ.
        beyond = (np.arange(WAVES) + 1 - random.random(WAVES)) / WAVES
        sizes, angles = np.sqrt(2 * nu * (beyond ** (-1 / nu) - 1)) / length, 2 * np.pi * random.random(WAVES)
        numbers = sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        waves, drawdowns = aquifer.waves(numbers), []
        for amplitudes in np.sqrt(variance / WAVES) * (random.standard_normal((PAIRS, WAVES, 2)) @ [1, 1j]):
            # Each field is divided by its k at the well.
            field = [((along_x * amplitudes) @ along_y.T).real - amplitudes.real.sum() for along_x, along_y in waves]
            for sign in (1, -1):
                log_k = [sign * own + shift + variance for own, shift in zip(field, shifts, strict=True)]
                drawdowns.append(aquifer.drawdown(log_k))
        yield np.exp(variance / 2) * (np.mean(drawdowns) + aquifer.missed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"nu": 1.5, "length": 300, "variance": 0.5, "growth": 1.2, "widest": 30}.items():
        parser.add_argument(f"--{name}", type=float, default=default)
    parser.add_argument("--groups", type=int, default=500, help=f"of {PAIRS} pairs of fields")
    args = parser.parse_args()
    drawn = samples(Aquifer(args.growth, args.widest), args.nu, args.length, args.variance, np.random.default_rng(1))
    values = np.fromiter(drawn, float, args.groups)
    print(f"mean drawdown {values.mean():.4f} ± {values.std() / np.sqrt(len(values)):.4f}")


if __name__ == "__main__":
    main()
