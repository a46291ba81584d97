"""A quicker start, for processes that run nothing but Krigeboard."""

import gc
import sys


def prepare_imports() -> None:
    """Collect garbage less often, and import xarray so that it takes Dask to be absent.

    The engine makes no Dask arrays. Yet some versions of xarray import `dask.array` with their
    first variable, which takes as long as their own import. They look only once, so a `Cluster`
    can import Dask later.
    """
    if "dask" in sys.modules or "xarray" in sys.modules:
        return
    gc.set_threshold(50_000)
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Dataset({"value": ("site", [0.0])})
    except ImportError:
        pass  # an xarray that looks for Dask in another way, and is imported as usual later
    finally:
        del sys.modules["dask"]
