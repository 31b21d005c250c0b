import pytest

from mlqmc_hpc.cases import load_case
from mlqmc_hpc.errors import InputError


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name in the test's folder."""

    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def refusal():
    """The message with which a case is refused."""

    def message(*arguments, **options):
        with pytest.raises(InputError) as caught:
            load_case(*arguments, **options)
        return str(caught.value)

    return message
