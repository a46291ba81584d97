"""A network design as the one data set that a study holds of it."""

from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from engine.mapping.design.result import NetworkDesign
from engine.study.container import require

_TEXTS = {"site", "name", "location", "nearest_site"}
_NUMBERS = {
    "new": {"distance_km", "gain", "total_gain"},
    "existing": {"distance_km", "completeness", "loss_alone", "loss", "total_loss"},
}
_LAYERS, _DOUBT = (
    {"standard_error", "standard_error_after", "variance_removed"},
    {"doubt", "doubt_after"},
)


@lru_cache(maxsize=16)  # the autosave knows an unchanged part by its identity
def design_as_dataset(design: NetworkDesign) -> xr.Dataset:
    """The cells, with each table's columns along a dimension of its own."""
    columns = {
        f"{kind}_{name}": (kind, column.to_numpy(object if name in _TEXTS else float))
        for kind, table in (("new", design.new_sites), ("existing", design.existing_sites))
        for name, column in table.items()
    }
    return design.cells.assign(columns).assign_attrs(
        before=design.before, limit=design.limit, model=design.model, notes=list(design.notes)
    )


def design_of(saved: xr.Dataset) -> NetworkDesign:
    """The inverse of `design_as_dataset`."""
    cells = saved.drop_dims(list(_NUMBERS)).copy()
    before, limit, model, notes = (
        cells.attrs.pop(n) for n in ("before", "limit", "model", "notes")
    )
    layers = _LAYERS if limit is None else _LAYERS | _DOUBT
    require(layers <= set(cells.data_vars) and "units" in cells.attrs, "its design has no map")
    design = NetworkDesign(
        _table(saved, "new"),
        _table(saved, "existing"),
        cells,
        float(before),
        None if limit is None else float(limit),
        str(model),
        tuple(map(str, notes)),
    )
    require(len(design.new_sites) and len(design.least_needed), "its design has no sites")
    return design


def _table(saved: xr.Dataset, kind: str) -> pd.DataFrame:
    columns = {
        str(name).removeprefix(f"{kind}_"): array.values
        for name, array in saved.data_vars.items()
        if array.dims == (kind,)
    }
    require(_TEXTS | _NUMBERS[kind] <= set(columns), "its design lacks a column")
    return pd.DataFrame(
        {name: np.asarray(c, str if name in _TEXTS else float) for name, c in columns.items()},
        pd.RangeIndex(1, saved.sizes[kind] + 1, name="rank"),
    )
