import pytest

from engine.parallel.threads import one_blas_thread


@pytest.fixture(scope="package", autouse=True)
def _one_thread():
    """On these small matrices, threads only wait for each other."""
    with one_blas_thread():
        yield
