import pytest

from mlqmc_hpc.darcy import petsc_version


@pytest.fixture
def petsc():
    if not petsc_version():
        pytest.skip("petsc4py does not load")


@pytest.fixture(params=["petsc", "native"])
def engine(request):
    if request.param == "petsc":
        request.getfixturevalue("petsc")
    return request.param
