import re

import numba
import numpy as np

from mlqmc_hpc.volumes.kernels import exponentiate


def test_the_exponential_is_right_to_rounding_wherever_a_value_stands():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [[0, -700, 700], rng.uniform(-700, 700, 5000), rng.normal(size=5000), np.log(2) * np.r_[-9:9:0.5]]
    )
    together, apart = x.copy(), x.copy()
    exponentiate(together)
    for piece in np.array_split(apart, len(x) // 3):
        exponentiate(piece)
    np.testing.assert_allclose(together, np.exp(x), rtol=1e-15)
    np.testing.assert_array_equal(together, apart)
    assert together[0] == 1


def test_the_exponential_is_vectorised():
    compiled = numba.njit("void(float64[::1])", error_model="numpy")(exponentiate.py_func)
    assert re.search(r"fdiv <\d+ x double>", compiled.inspect_llvm(compiled.signatures[0]))
