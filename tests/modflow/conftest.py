import pytest

from mlqmc_hpc.modflow.files.program import describe_program


@pytest.fixture(autouse=True, scope="package")
def _needs_modflow():
    pytest.importorskip("flopy")
    if describe_program() is None:
        pytest.skip("there is no mf6; scripts/setup installs it where micromamba, mamba or conda is present")
