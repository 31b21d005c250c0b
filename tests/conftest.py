import os
from pathlib import Path

# One BLAS thread, as in the command, so that tests that run side by side do not fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from mlqmc_hpc.linear.petsc.library import petsc_version


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow checks")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if "slow" in item.keywords])
        items[:] = [item for item in items if "slow" not in item.keywords]


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("MLQMC_PUBLIC_DATA")
    if not folder:
        pytest.skip("MLQMC_PUBLIC_DATA does not name the folder of public data")
    return Path(folder).resolve()


@pytest.fixture
def petsc():
    if not petsc_version():
        pytest.skip("petsc4py does not load")


@pytest.fixture(params=["petsc", "native"])
def engine(request):
    if request.param == "petsc":
        request.getfixturevalue("petsc")
    return request.param
