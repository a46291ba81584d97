"""What a fold leaves of the other variables that were measured where its values are held out."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import values_of
from engine.data.secondary.editing import extended_names
from engine.data.secondary.storage import (
    HIDDEN,
    all_values,
    beyond,
    further_values,
    with_further_values,
)
from engine.data.secondary.variables import measured_names, positions_of
from engine.data.space.geometry import Sites, is_projected
from engine.folds.scheme import Scheme, separation_of
from engine.numerics.arrays import Flags


def other_variables_of(scheme: Scheme, data: xr.Dataset) -> str | None:
    """Whether they are "hidden" or "kept"; None if only with a site that is held out whole."""
    by_default = {"place": "hidden", "gap": "kept", "future": "hidden"}
    return scheme.other_variables or by_default.get(scheme.question_for(data))


def with_visible_secondary(
    training: xr.Dataset, data: xr.Dataset, held_out: Flags, scheme: Scheme
) -> xr.Dataset:
    """The `training` part of the data, with the secondary values that cokriging may see.

    The covariates at its own sites and times stay as they are, for all other models.
    """
    names, rule = measured_names(data), other_variables_of(scheme, data)
    if not names or not training.sizes["site"]:
        return training
    is_left = data.indexes["site"].isin(training["site"].values)
    if rule == "kept":
        for name in () if is_left.all() else names:
            training = with_further_values(training, name, beyond(training, all_values(data, name)))
        return training
    is_gone = held_out.any(axis=0) & ~is_left
    hidden = held_out if rule == "hidden" else held_out & is_gone
    if hidden[:, is_left].any():
        earlier = training[HIDDEN].transpose("time", "site").values if HIDDEN in training else False
        training = training.assign_coords(
            {HIDDEN: (("time", "site"), hidden[:, is_left] | earlier)}
        )
    for name in extended_names(data):
        training = _without_nearby(training, data, name, hidden, is_gone, scheme)
    return training


def _without_nearby(
    training: xr.Dataset, data: xr.Dataset, name: str, hidden: Flags, is_gone: Flags, scheme: Scheme
) -> xr.Dataset:
    """Hide the further values of a variable at the places of the hidden cells.

    An instrument with an id of its own on the same mast is hidden too, as is one in the buffer. A
    time that is held out at every site is hidden everywhere.
    """
    further, sites = further_values(training, name), np.flatnonzero(hidden.any(axis=0))
    if not len(further) or not len(sites):
        return training
    reach = max(separation_of(scheme, data), scheme.buffer or 0)
    tree = KDTree(positions_of(further.sites, is_projected(data)))
    times, is_hidden = data["time"].values, np.zeros(len(further), bool)
    nearby = tree.query_ball_point(Sites.of(data).positions[sites], reach)
    is_near_gone = np.zeros(len(further.sites), bool)
    for site, near in zip(sites, nearby, strict=True):
        if is_gone[site]:
            is_near_gone[near] = True
        elif near:
            is_hidden |= np.isin(further.site, near) & np.isin(
                further.times, times[hidden[:, site]]
            )
    if scheme.name == "times":
        is_whole = (hidden | np.isnan(values_of(data))).all(axis=1)
        is_hidden |= np.isin(further.times, times[is_whole])
    return with_further_values(
        training, name, further.take(~is_hidden & ~is_near_gone[further.site])
    )
