"""Warnings about a reading as a whole: options that did nothing, and sites that may be one."""

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import COORDINATES, values_of
from engine.errors import listing
from engine.io.options import ReadOptions
from engine.io.readings import InputContents

_MAX_COMPARED_SITES = 5_000


def idle_option_notes(data: xr.Dataset, contents: InputContents, options: ReadOptions) -> list[str]:
    """A warning for each option that was set and had nothing to act on."""
    used, said = contents.used_options, " ".join(data.attrs["warnings"])
    reasons = {
        "level": "level" not in used and "no column or dimension holds depths or heights",
        "cell_size": "cell_size" not in used and "no table gives a position for each row",
        "invalid": "invalid" not in used and "no column of flags holds such an entry",
        "completeness": options.step is None and "it needs a step to average over",
        "coordinate_unit": "x" not in data.coords and "the sites have no x and y",
        "non_detects": "detection limit" not in said and "no value is below a detection limit",
        "missing": not any("as missing" in note for note in data.attrs["warnings"])
        and "no cell holds such a code",
        "header": "header" not in used and "every table has a header of its own",
        **dict.fromkeys(("decimal", "encoding"), "table" not in used and "there is no text file"),
    }
    return [
        f"The option {name} (--{name.replace('_', '-')}) has no effect: {reason}."
        for name, reason in reasons.items()
        if reason and getattr(options, name) != ReadOptions.model_fields[name].default
    ]


def split_site_notes(data: xr.Dataset) -> list[str]:
    """A warning about ids at one position that never share a time, as a mistyped id does not."""
    places = pd.DataFrame({name: data[name].values for name in COORDINATES if name in data.coords})
    shared = places[places.duplicated(keep=False)]
    if data.sizes["time"] == 1 or not 0 < len(shared) <= _MAX_COMPARED_SITES:
        return []
    observed, ids = ~np.isnan(values_of(data)), data["site"].values
    groups = (group.index for _, group in shared.groupby(list(shared.columns)))
    split = [sites for sites in groups if observed[:, sites].sum(axis=1).max() == 1]
    if not split:
        return []
    more = f", and so do {len(split) - 1:,} more such groups" if split[1:] else ""
    return [
        f"The sites {listing(ids[split[0]])} have the same position and never the same time{more}. "
        "They were kept apart. If they are one site, give them one id."
    ]
