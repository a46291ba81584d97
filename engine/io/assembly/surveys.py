"""Labelled arrays without a time, which are a survey if nothing else is there to analyse."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.data.dataset import COORDINATES, NO_TIME
from engine.io.readings import InputContents, Readings


def as_survey(contents: InputContents) -> InputContents:
    """The contents with the sites' attributes and the constant grids as variables at one time."""
    if contents.readings or any(grid.times is not None for grid in contents.grids):
        return contents
    time = np.array([NO_TIME])
    grids = [replace(grid, times=time, is_candidate=True) for grid in contents.grids]
    tables, readings, others = [], [], (*COORDINATES, *contents.site_errors)
    for table in contents.site_frames:
        names = [n for n in table.select_dtypes("number").columns if n not in others]
        readings += [_readings(table, name) for name in names]
        tables.append(table.drop(columns=names))
    return replace(contents, readings=readings, grids=grids, site_frames=tables)


def _readings(table: pd.DataFrame, name: str) -> Readings:
    sites, times = pd.Categorical(table["site"]), np.full(len(table), NO_TIME)
    return Readings(name, sites, times, lambda notes: (table[name].to_numpy(float), ""))
