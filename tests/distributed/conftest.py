import pytest


@pytest.fixture(autouse=True)
def without_threads():
    """On small frames Dask's threads only cost time. The cluster's test uses them."""
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield
