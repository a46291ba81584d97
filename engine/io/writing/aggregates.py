"""Writes the means over areas, and the change between two periods."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import step_of
from engine.data.time.steps import format_times
from engine.data.units import Units
from engine.errors import InputError
from engine.io.writing.atomic import atomic_write, check_writable, write_csv
from engine.io.writing.geotiff import check_geotiff
from engine.io.writing.metadata import OutputMetadata
from engine.io.writing.predictions import WRITERS, check_format
from engine.numerics.arrays import Flags

_OF_CHANGE = {
    "change": "change in the average of {name}, from ({before}) to ({after})",
    "standard_error": "standard error of the change",
    "before": "average of {name}, {before}",
    "after": "average of {name}, {after}",
    "lower95": "lower end of the 95% interval of the change",
    "upper95": "upper end of the 95% interval of the change",
    "increase": "probability that the change is an increase",
}
_PERIODS = ("period_before", "period_after")


def check_area_format(path: Path) -> None:
    """Refuse a format that cannot hold a row for each area."""
    if path.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"Areas are written as .csv or .nc, which '{path}' does not end in.")


def area_rows(result: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """A row for each area, and for each time if the result has times."""
    columns = [*result.data_vars, "area_km2"]
    order = [name for name in ("time", "area") if name in result.dims]
    table = result.reset_coords()[columns].to_dataframe(order).reset_index()
    table = table.astype({name: int for name in columns if result[name].dtype == bool})
    when: dict[str, object] = {n: result.attrs[n] for n in _PERIODS if n in result.attrs}
    if result.attrs.get("has_time") and "time" in table:
        when = {"time": format_times(table["time"].to_numpy(), step_of(data))}
    elif result.attrs.get("has_time"):
        when = {"start": result.attrs["first_time"], "end": result.attrs["last_time"]}
    return table.assign(**when)[["area", *when, *columns]]  # type: ignore[arg-type]


def write_aggregates(result: xr.Dataset, data: xr.Dataset, path: Path) -> None:
    """Write what `predict_areas` or `predict_change` gives, in the format of the path's ending."""
    check_writable(path)
    if "area" not in result.dims:
        _write_change(result, data, path)
        return
    check_area_format(path)
    if path.suffix.lower() == ".csv":
        write_csv(area_rows(result, data), path)
        return
    if "time" in result.dims and not result.attrs["has_time"]:
        result = result.isel(time=0, drop=True)
    elif "time" in result.dims and step_of(data).calendar == "360_day":
        result = result.assign_coords(time=format_times(result["time"].values, step_of(data)))
    result = result.copy()
    for name in {"mean", *_OF_CHANGE}.difference(["increase"]).intersection(result.data_vars):
        result[name].attrs["units"] = result.attrs["units"]
    with atomic_write(path) as temporary:
        temporary.write_bytes(result.to_netcdf(engine="h5netcdf"))


@dataclass(frozen=True)
class _ChangePlaces:
    """The places of a change, as the writers ask for them."""

    data: xr.Dataset
    targets: xr.Dataset
    extrapolated: Flags
    period: str = ""
    is_survey: bool = False


class _ChangeMetadata(OutputMetadata):
    @property
    def has_time(self) -> bool:
        return False

    def describe(self, variable: str) -> tuple[str, str]:
        before, after = (self.targets.attrs[name] for name in _PERIODS)
        name, unit = Units.of(self.data).variable, self.data["value"].attrs["units"]
        text = _OF_CHANGE[variable].format(name=name, before=before, after=after)
        return text, "1" if variable == "increase" else unit


def _write_change(change: xr.Dataset, data: xr.Dataset, path: Path) -> None:
    check_format(path)
    if path.suffix.lower().startswith(".tif"):
        check_geotiff(change, 1)
    targets = change.assign_coords(time=data["time"].values[:1])
    places = _ChangePlaces(data, targets, change["extrapolated"].values)
    model, notes = change.attrs.get("model", ""), (change.attrs["notes"],)
    metadata = _ChangeMetadata(places, tuple(_OF_CHANGE), None, False, model, notes)
    arrays = {name: np.atleast_2d(change[name].values) for name in _OF_CHANGE}
    with atomic_write(path) as temporary:
        WRITERS[path.suffix.lower()](metadata, [(slice(0, 1), arrays)], temporary)
