"""Exact answers for floods in one dimension, written without the package's code."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar


def fractional_flow(s, viscosity=(1, 5), exponent=(2, 2)):
    water, oil = s ** exponent[0] / viscosity[0], (1 - s) ** exponent[1] / viscosity[1]
    return water / (water + oil)


class BuckleyLeverett:
    """Saturations are normalised, and `injected` is in movable pore volumes. The curve must be S-shaped."""

    def __init__(self, viscosity=(1, 5), exponent=(2, 2)):
        self.flow = lambda s: fractional_flow(s, viscosity, exponent)
        tangent = minimize_scalar(lambda s: -self.flow(s) / s, bounds=(1e-6, 1), options={"xatol": 1e-12})
        self.front, self.speed = tangent.x, -tangent.fun

    def slope(self, s):
        return self.flow(s + 1e-30j).imag / 1e-30

    def saturation(self, x, injected):
        if x >= self.speed * injected:
            return 0.0
        return brentq(lambda s: self.slope(s) - x / injected, 0.999 * self.front, 1 - 1e-12)

    def water_cut(self, injected):
        return self.flow(self.saturation(1, injected))

    def mean_saturation(self, injected):
        """Welge's construction."""
        s = self.saturation(1, injected)
        return s + injected * (1 - self.flow(s))


def layers_of_equal_mobility(k, injected):
    """The mean saturation and the water cut of equal layers that each flood like a piston, for k [layer, ...]."""
    shares = k / k.mean(axis=0)
    return np.minimum(shares * injected, 1).mean(axis=0), (shares * (shares * injected > 1)).mean(axis=0)
