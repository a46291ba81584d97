"""What a data set holds, in a few figures."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import covariate_names, step_of, values_of
from engine.data.edits import site_attributes
from engine.data.geometry import is_projected
from engine.data.points import Frame
from engine.data.steps import are_whole, format_times
from engine.numerics.arrays import Flags, Floats


def summarise(data: xr.Dataset) -> dict[str, Any]:
    """Plain values, ready for JSON. Sites and times count only if they hold a value."""
    values = values_of(data)
    observed = ~np.isnan(values)
    used = observed.any(axis=1)
    steps = Frame.of(data).steps(data)[used]
    start, end = format_times(data["time"].values[used], step_of(data))[[0, -1]]
    n_sites, present = int(observed.any(axis=0).sum()), values[observed]
    regular = are_whole(steps)
    return {
        "variable": data["value"].attrs["long_name"],
        "units": data["value"].attrs["units"],
        "n_sites": n_sites,
        "n_times": len(steps),
        "n_obs": len(present),
        "start": str(start),
        "end": str(end),
        "step": str(step_of(data)),
        "regular": regular,
        "share_missing": 1 - len(present) / n_sites / float(np.ptp(steps) + 1) if regular else None,
        "mean": float(present.mean()),
        "minimum": float(present.min()),
        "maximum": float(present.max()),
        "n_zero": int((present == 0).sum()),
        "n_negative": int((present < 0).sum()),
        "n_extreme": int(_beyond_fences(present).sum()),
        "distances": "projected" if is_projected(data) else "chordal",
        "covariates": covariate_names(data),
        "warnings": list(data.attrs.get("warnings", ())),
    }


def summarise_sites(data: xr.Dataset) -> pd.DataFrame:
    """A row for each site: its count, span, mean and range, then its coordinates and attributes."""
    values, texts = values_of(data), format_times(data["time"].values, step_of(data))
    observed, table = ~np.isnan(values), pd.DataFrame(values)
    figures = pd.DataFrame(
        {
            "n_obs": observed.sum(axis=0),
            "start": texts[observed.argmax(axis=0)],
            "end": texts[-1 - observed[::-1].argmax(axis=0)],
            "mean": table.mean(),
            "minimum": table.min(),
            "maximum": table.max(),
        }
    )
    attributes = pd.DataFrame({name: data[name].values for name in site_attributes(data)})
    joined = figures.join(
        attributes.rename(columns={name: f"{name} (covariate)" for name in figures})
    )
    return joined.set_axis(pd.Index(data["site"].values, name="site"))


def extreme_values(data: xr.Dataset, count: int = 20) -> pd.DataFrame:
    """The site, time and value of the `count` values furthest from the median, furthest first."""
    values = values_of(data)
    cells = np.flatnonzero(~np.isnan(values))
    present = values.ravel()[cells]
    distance = np.abs(present - np.median(present))
    some = np.sort(np.argpartition(-distance, min(count, len(cells) - 1))[:count])
    row, site = np.divmod(cells[some[np.argsort(-distance[some], kind="stable")]], values.shape[1])
    times = format_times(data["time"].values, step_of(data))
    return pd.DataFrame(
        {"site": data["site"].values[site], "time": times[row], "value": values[row, site]}
    )


def _beyond_fences(values: Floats) -> Flags:
    """Tukey's far-out values: more than three interquartile ranges outside the quartiles."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    reach = 3 * (upper - lower)
    return np.asarray((values < lower - reach) | (values > upper + reach))
