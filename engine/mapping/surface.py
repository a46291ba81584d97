"""One map that sums up a model: its mean over the data's period, around the sites."""

import numpy as np
import xarray as xr

from engine.mapping.grids import cell_size_for, make_grid
from engine.mapping.predictor import predict
from engine.models.contract import Fit

_PREDICTIONS, _CELLS, _MOST_TIMES = 800_000, (400, 3_000), 10_000


def usual_cells(times: int) -> int:
    """The number of cells that takes a few seconds for so many times."""
    return int(np.clip(_PREDICTIONS // times, *_CELLS))


def overview(fit: Fit, data: xr.Dataset, name: str, limit: float | None = None) -> xr.Dataset:
    """``mean``, ``standard_error``, ``extrapolated`` and, given a limit, ``exceedance`` by cell.

    The longer the record, the fewer the cells; and only its last 10,000 times count.
    """
    times = data["time"].values[-_MOST_TIMES:]
    grid = make_grid(data, cell_size_for(data, usual_cells(len(times))), times)
    return predict(fit, data, grid, limit=limit, average=True).assign_attrs(model=name)
