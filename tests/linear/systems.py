"""Hard systems, and a sparse direct solve that shares no code with the package."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from mlqmc_hpc.linear import Forcing, Structure, System


def part(array, axis, start, stop):
    return np.moveaxis(np.moveaxis(array, axis, 0)[start:stop], 0, axis)


def lognormal(cells, samples, variance=1.0, width=2.0, seed=0):
    noise = np.random.default_rng(seed).standard_normal((*cells, samples))
    smooth = ndimage.gaussian_filter(noise, [*np.broadcast_to(width, len(cells)), 0], mode="wrap")
    return np.exp(np.sqrt(variance) * smooth / np.sqrt(np.square(smooth).mean()))


def even_widths(cells, size=None):
    return tuple(np.full(n, length / n) for n, length in zip(cells, size or (1.0,) * len(cells), strict=True))


def conductances(widths, k, open_sides=(0, 1)):
    """Two half cells in series. k is [x, y(, z), sample], or a list of such by axis."""
    sizes = [np.expand_dims(width, -1) for width in np.ix_(*widths)]
    volume, faces = np.prod(np.broadcast_arrays(*sizes), axis=0), []
    for axis, size in enumerate(sizes):
        halves = size**2 / (2 * volume * (k[axis] if isinstance(k, list) else k))
        beyond = [
            np.full_like(part(halves, axis, 0, 1), 0 if 2 * axis + high in open_sides else np.inf) for high in (0, 1)
        ]
        padded = np.concatenate([beyond[0], halves, beyond[1]], axis=axis)
        faces.append(1 / (part(padded, axis, 0, -1) + part(padded, axis, 1, None)))
    return tuple(faces)


def west_to_east(ndim, drop=100.0):
    return Forcing(sides=(np.full(1, drop), *[None] * (2 * ndim - 1)))


def plain(cells, k, size=None, open_sides=(0, 1)):
    widths = even_widths(cells, size)
    return Structure(widths), System(conductances(widths, k, open_sides))


def mixed_forcing(cells, samples):
    """Sources and the values of the sides, some for each sample and some shared by all."""
    rng = np.random.default_rng(2)
    shapes = [(*cells[:axis], 1, *cells[axis + 1 :], count) for axis in range(len(cells)) for count in (samples, 1)]
    return Forcing(rng.standard_normal((*cells, samples)), tuple(rng.random(shape) for shape in shapes))


def exact(structure, system, forcing, sample):
    """The matrix is Dᵀ T D for the differences D of a grid with a layer of known values round it."""
    cells = structure.cells
    active = np.ones(cells, bool) if structure.active is None else structure.active
    inside = (slice(1, -1),) * len(cells)
    numbers = np.arange(np.prod(np.add(cells, 2))).reshape(np.add(cells, 2))
    usable, known = np.pad(active, 1, constant_values=True).ravel(), np.zeros(numbers.shape)
    identity, matrix = sparse.identity(numbers.size, format="csr"), 0

    def own(array):
        return 0.0 if array is None else array[..., min(sample, array.shape[-1] - 1)]

    for axis, faces in enumerate(system.faces):
        line = (*inside[:axis], slice(None), *inside[axis + 1 :])
        low, high = part(numbers[line], axis, 0, -1).ravel(), part(numbers[line], axis, 1, None).ravel()
        scaled = own(faces) * (1 if structure.scales is None else structure.scales[axis])
        difference = identity[low] - identity[high]
        matrix += difference.T @ sparse.diags(scaled.ravel() * usable[low] * usable[high]) @ difference
        part(known[line], axis, 0, 1)[...] = own(forcing.side(2 * axis))
        part(known[line], axis, -1, None)[...] = own(forcing.side(2 * axis + 1))
    unknown, leak = numbers[inside][active], (np.zeros(cells) + own(system.leak))
    right = (own(forcing.rhs) + leak * own(forcing.anchors))[active] - (matrix @ known.ravel())[unknown]
    reduced = matrix.tocsr()[unknown][:, unknown] + sparse.diags(leak[active])
    u = np.zeros(cells)
    u[active] = splu(reduced.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve(right)
    return u


def assert_exact(u, structure, system, forcing, tolerance=1e-6):
    for sample in {0, u.shape[-1] // 2, u.shape[-1] - 1}:
        expected = exact(structure, system, forcing, sample)
        assert abs(u[..., sample] - expected).max() <= tolerance * abs(expected).max()


def hard_problem(kind, ndim, n, samples=1):
    """A problem on about n cells a side that stays the same as n grows, with a random field on top."""
    cells, size = (n,) * ndim, (1.0,) * ndim
    if kind == "aquitards":
        size = (*[50.0] * (ndim - 1), 1.0)
    widths = even_widths(cells, size)
    if kind == "stretched":
        widths = tuple(200 ** abs(np.linspace(-1, 1, n + 1)[1:] - 1 / n - 0.2 * axis) / n for axis in range(ndim))
    at = np.ix_(*[(np.arange(n) + 0.5) / n] * ndim)
    x, y, up = at[0], at[1], at[-1]
    mean, active, leak, open_sides = np.ones(cells), None, None, (0, 1)
    forcing = west_to_east(ndim)
    if kind == "holes":
        active = np.sin(14 * x) * np.sin(11 * y + 3 * up) + np.zeros(cells) < 0.55
    if kind == "parts":
        active = abs(y - 0.35 - 0.2 * x) + np.zeros(cells) > 0.07
        forcing = Forcing(np.sign(y - 0.45)[..., None] * 300 / n**ndim, forcing.sides)
    if kind == "aquitards":
        mean = mean * np.where((8 * up).astype(int) % 2, 1e-6, 1.0)
        open_sides = (2 * ndim - 2,)
        forcing = Forcing(((abs(x - 0.3) < 0.1) * (abs(up - 0.8) < 0.05))[..., None] * 1.0)
    if kind == "rivers":
        river = abs(y - 0.5 - 0.3 * np.sin(6 * x)) + np.zeros(cells) < 0.06
        leak, open_sides = river[..., None] * np.geomspace(1e4, 1, samples) / n**ndim, ()
        forcing = Forcing(np.full(1, 1 / n**ndim), anchors=(100 - 3 * x)[..., None])
    field = np.exp(
        np.multiply.outer(sum(np.sin(5 * own + axis) for axis, own in enumerate(at)), np.linspace(1, -1, samples))
    )
    typical, faces = (conductances(widths, k, open_sides) for k in (mean[..., None], mean[..., None] * field))
    if kind == "barriers":
        for own in (typical, faces):
            own[0][3 * n // 8 + 1] *= 1e-6
            own[0][5 * n // 8 + 1, : 3 * n // 4] *= 1e-6
            own[1][n // 8 : n // 3, n // 2 + 1] = 0
    if kind == "slanted wall":
        steps = min(n, 16 if ndim == 2 else 12)  # as on a map, whose cells the finer levels split
        beyond = (np.ceil(steps * x) + 0.4 * np.ceil(steps * y) > 0.7 * steps) + np.zeros(cells, bool)
        for own in (typical, faces):
            for axis in (0, 1):
                part(own[axis], axis, 1, -1)[np.diff(beyond, axis=axis)] *= 1e-6
    return Structure(widths, active, tuple(own[..., 0] for own in typical)), System(faces, leak), forcing
