import pytest


@pytest.fixture(autouse=True, scope="package")
def own_cache(tmp_path_factory):
    """A result cached by older code must not hide a fault."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLQMC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="package")
def one_thread():
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
