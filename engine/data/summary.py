"""What a data set holds, in a few figures."""

from typing import Any

import numpy as np
import xarray as xr

from engine.data.dataset import covariate_names, step_of, values_of
from engine.data.geometry import is_projected
from engine.data.points import Frame
from engine.data.steps import are_whole, format_times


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
        "distances": "projected" if is_projected(data) else "chordal",
        "covariates": covariate_names(data),
        "warnings": list(data.attrs.get("warnings", ())),
    }
