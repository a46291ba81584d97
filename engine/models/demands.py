"""The memory that fits, folds and maps ask for before they are admitted."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from typing import Any

import xarray as xr

from engine.models.contract import Fit, Model
from engine.models.memory import fitting_bytes, linear_bytes
from engine.parallel.admission import Demand, admitted
from engine.parallel.cluster import Cluster
from engine.parallel.threads import capacity

# A distribution of up to four arrays, and three results from it, in chunks and then joined.
_BYTES_PER_PREDICTION = 8 * (4 + 2 * 3)
_BYTES_PER_PAIR = 12
_REMEDY = "Use fewer sites or times, a simpler model, or a machine with more memory."
_MAP_REMEDY = "Choose larger cells, a shorter period or a simpler model."


def fit_demand(model: Model, data: xr.Dataset) -> Demand:
    """The demand of one fit, with its predictions of held-out values."""
    return Demand(model.memory_needed(data), f"fit '{model.label}'", _REMEDY)


def admitted_fit(model: Model, data: xr.Dataset) -> Fit:
    """Fit a model once there is memory for it."""
    with admitted(fit_demand(model, data)):
        return model.fit(data)


def admitted_map(
    fit: Fit, data: xr.Dataset, kept: int, executor: Executor | None = None
) -> AbstractContextManager[None]:
    """A context that waits for the memory to predict, and to keep so many of the predictions."""
    size: float = _BYTES_PER_PREDICTION * kept
    if not isinstance(executor, Cluster):
        size += _bytes_of(fit, data, capacity(executor))
    if not kept:
        return admitted(Demand(size, "predict with this model", _REMEDY))
    return admitted(Demand(size, f"make {kept:,} predictions", _MAP_REMEDY))


def admitted_design(fit: Fit, data: xr.Dataset, pairs: int) -> AbstractContextManager[None]:
    """A context that waits for the memory to design a network from so many `pairs` of places."""
    fields = sum(len(covariance.fields) for covariance in fit.spatial_covariances())
    size = _bytes_of(fit, data, 1) + _BYTES_PER_PAIR * pairs * (max(fields, 2) + 2)
    return admitted(Demand(size, "design the network", "Choose larger cells or fewer candidates."))


def validation_demands(data: xr.Dataset) -> Callable[..., Demand]:
    """A function from a validation task's arguments, which hold a model or fit, to its demand."""
    known: dict[int, tuple[Model | Fit, Demand]] = {}

    def demand_of(*arguments: Any) -> Demand:
        source = next(item for item in arguments if isinstance(item, Model | Fit))
        if id(source) not in known:
            if isinstance(source, Model):
                demand = fit_demand(source, data)
            else:
                demand = Demand(_bytes_of(source, data, 1), "predict with this model", _REMEDY)
            known[id(source)] = source, demand
        return known[id(source)][1]

    return demand_of


def _bytes_of(fit: Fit, data: xr.Dataset, workers: int) -> float:
    """Predicting may take as much as fitting: it conditions on values again, or holds sites out."""
    model = fit.fitted_by
    whole = model.memory_needed(data, workers) if model else linear_bytes(data, workers)
    return max(whole - fitting_bytes(data), 0)
