"""Build the generating vector of the embedded base-2 lattice by fast component-by-component search.

    python scripts/make_lattice.py > mlqmc_hpc/points/lattice.txt

Component j adds γ_j Δ_m(z) to the squared worst-case error of the rule with 2^m points, where
Δ_m(z) = mean over k < 2^m of p(k / 2^m) B₂(k z / 2^m mod 1), and p(x) is the product of 1 + γ_i B₂(x z_i mod 1) over
earlier components. The search takes the z with the least sum over m of Δ_m(z) / min Δ_m, so every power of two counts
alike. The odd numbers modulo 2^m are ±5^i, which makes Δ_m for all z at once a circular correlation.
"""

import argparse

import numpy as np
from scipy import fft

BITS = 32
DIMENSION, POWER, SCALE, DECAY = 4096, 20, 4.0, 1.5


def bernoulli(x):
    return x * (x - 1) + 1 / 6


def search(weights, power):
    """One odd component per weight γ_j, chosen for 4 to 2^power points."""
    candidates = np.array([pow(5, i, 1 << power) for i in range(1 << (power - 2))])
    # One entry per m: the points u / 2^m with u = 5^i. Those with u = −5^i mirror them.
    kernels = [bernoulli(candidates[: 1 << (m - 2)] % (1 << m) / (1 << m)) for m in range(2, power + 1)]
    spectra = [fft.rfft(kernel) for kernel in kernels]
    products = [np.ones_like(kernel) for kernel in kernels]
    ends = bernoulli(np.array([0.0, 0.5]))
    end_products = np.ones(2)
    chosen = []
    for weight in weights:
        error, score = np.array([end_products @ ends]), np.zeros(1)
        for product, spectrum in zip(products, spectra, strict=True):
            added = 2 * fft.irfft(fft.rfft(product).conj() * spectrum, product.size)
            error = (added.reshape(-1, error.size) + error).ravel()
            score = (error.reshape(-1, score.size) / error.min() + score).ravel()
        if len(chosen) < score.size:
            score[chosen] = np.inf
        best = int(score.argmin()) if chosen else 0
        chosen.append(best)
        end_products *= 1 + weight * ends
        for product, kernel in zip(products, kernels, strict=True):
            product *= 1 + weight * np.roll(kernel, -best)
    return candidates[chosen]


def generating_vector(dimension=DIMENSION, power=POWER, scale=SCALE, decay=DECAY):
    """The vector for γ_j = scale / j^decay. Bits above the searched ones are random, which suits any larger rule."""
    low = search(scale / np.arange(1, dimension + 1) ** decay, power)
    high = np.random.PCG64(0).random_raw(dimension) >> np.uint64(64 - BITS + power)
    high[0] = 0
    return tuple((low + (high.astype(np.int64) << power)).tolist())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dimension", type=int, default=DIMENSION)
    parser.add_argument("--power", type=int, default=POWER, help="search for up to 2^POWER points")
    parser.add_argument("--scale", type=float, default=SCALE, help="weight of the first coordinate")
    parser.add_argument("--decay", type=float, default=DECAY, help="weights fall as j^-DECAY")
    chosen = parser.parse_args()
    print(f"# scripts/make_lattice.py: weights {chosen.scale:g} / j^{chosen.decay:g}, up to 2^{chosen.power} points")
    print(*generating_vector(**vars(chosen)), sep="\n")


if __name__ == "__main__":
    main()
