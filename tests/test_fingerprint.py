import pytest

from mlqmc_hpc._support.fingerprint import digest


@pytest.mark.parametrize(
    "source",
    [
        "RATE = {}\ndef f(z): return sum(RATE * x for x in z)",
        "import functools\n@functools.cache\ndef g(): return {}\ndef f(z): return g()",
        "import numba\n@numba.njit\ndef f(z): return {} * z",
        "import dataclasses\nP = dataclasses.make_dataclass('P', ['rate'])({})\ndef f(z): return P.rate",
        "f = (lambda rate: lambda z: rate * z)({})",
    ],
)
def test_a_change_anywhere_that_a_function_looks_is_seen(source):
    def of(value):
        names = {"__name__": "user"}
        exec(source.format(value), names)
        return digest(names["f"])

    assert of(1) == of(1) != of(2)
