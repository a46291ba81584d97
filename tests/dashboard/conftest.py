import gc

import pytest


@pytest.fixture(scope="module", autouse=True)
def _frozen_heap():
    """As in the server, garbage collections skip what importing has made.

    Drawing a page sets off many of them.
    """
    gc.freeze()
    yield
    gc.unfreeze()
