"""A validation as a group: the folds' own cells, and the predictions for those that finished."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from engine.data.bounds import Bounds
from engine.data.dataset import values_of
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.models.distributions import censored, uncensored
from engine.models.distributions.tabulated import PROBABILITIES, Tabulated
from engine.numerics.arrays import Array, Integers
from engine.study.container import Group, Record, require
from engine.study.vocabulary import (
    DISTRIBUTIONS,
    SCHEME,
    name_in,
    pack_parameters,
    pack_settings,
    texts,
    unpack_model,
    unpack_parameters,
)
from engine.validation.results import Validation
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import FoldResult

_COLUMNS = ("mean", "variance", "lower95", "upper95", "crps", "log_score", "pit")


class _RaggedArrays:
    """Many short arrays, concatenated by name. Each is found by its span, [start, stop]."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Array]] = {}
        self._lengths: dict[str, int] = {}

    def add(self, name: str, entries: Array) -> list[int]:
        start = self._lengths.get(name, 0)
        self._parts.setdefault(name, []).append(entries)
        self._lengths[name] = start + len(entries)
        return [start, self._lengths[name]]

    def store(self, group: Group) -> None:
        for name, parts in self._parts.items():
            if self._lengths[name]:
                axis = "prediction" if name in _COLUMNS else f"{name}_entry"
                group.add(name, np.concatenate(parts), (axis,))


def pack_validation(validation: Validation) -> Group:
    """All of a validation but its data."""
    ragged = _RaggedArrays()
    group = Group(
        {
            "scheme": SCHEME.pack(validation.setup.scheme),
            "refit": validation.refit,
            "models": {name: pack_settings(model) for name, model in validation.models.items()},
            "excluded": validation.excluded,
            "folds": [_pack_fold(fold, ragged) for fold in validation.setup.folds],
            "results": [_pack_result(result, ragged) for result in validation.results],
        }
    )
    ragged.store(group)
    return group


def unpack_validation(group: Group, data: xr.Dataset) -> Validation:
    """The inverse of `pack_validation`, checked against the data."""
    record, observed = group.record, ~np.isnan(values_of(data))
    scheme, site_counts = SCHEME.unpack(record["scheme"]), observed.sum(axis=0)
    folds = [_unpack_fold(entry, group, observed.shape, scheme) for entry in record["folds"]]
    sizes = {
        fold.number: int(site_counts[fold.sites].sum()) if fold.cells is None else len(fold.cells)
        for fold in folds
    }
    require(folds and len(sizes) == len(folds), "its folds repeat")
    models = {name: unpack_model(entry) for name, entry in record["models"].items()}
    results = tuple(_unpack_result(entry, group, sizes) for entry in record["results"])
    done = {(result.model, result.fold) for result in results if result.model in models}
    require(len(done) == len(results), "its results do not match its models")
    excluded = {name: str(reason) for name, reason in record["excluded"].items()}
    return Validation(
        ValidationSetup(data, folds), models, bool(record["refit"]), results, excluded
    )


def _pack_fold(fold: Fold, ragged: _RaggedArrays) -> Record:
    def span(name: str, indices: Integers) -> list[int]:
        return ragged.add(name, np.asarray(indices, np.int64))

    return {
        "number": fold.number,
        "sites": span("fold_sites", fold.sites),
        "cells": None if fold.cells is None else span("fold_cells", fold.cells),
        "buffer": span("fold_buffer", fold.buffer),
        "origin": fold.origin,
    }


def _unpack_fold(entry: Record, group: Group, shape: tuple[int, ...], scheme: Scheme) -> Fold:
    times, sites = shape

    def indices(name: str, count: int) -> Integers:
        array = _read_span(group, f"fold_{name}", entry[name]).astype(int)
        require(np.all((array >= 0) & (array < count)), "a fold lies outside the data")
        return array

    origin = entry["origin"]
    require(origin is None or origin in range(times), "a fold lies outside the data")
    return Fold(
        number=int(entry["number"]),
        sites=indices("sites", sites),
        cells=None if entry["cells"] is None else indices("cells", times * sites),
        buffer=indices("buffer", sites),
        origin=origin,
        scheme=scheme,
    )


def _pack_result(result: FoldResult, ragged: _RaggedArrays) -> Record:
    distribution, bounds = uncensored(result.distribution)
    if all(type(distribution) is not schema.kind for schema in DISTRIBUTIONS.values()):
        distribution = Tabulated.of(distribution)
    family = name_in(DISTRIBUTIONS, distribution)
    rows = [ragged.add(name, np.asarray(result.columns[name], float)) for name in _COLUMNS]
    arguments = {
        name: ragged.add(name, np.asarray(value, float).ravel()) if np.ndim(value) else float(value)
        for name, value in DISTRIBUTIONS[family].pack(distribution).items()
    }
    arguments |= {side: bound for side, bound in bounds._asdict().items() if np.isfinite(bound)}
    return {
        "model": result.model,
        "fold": result.fold,
        "rows": rows[0],
        "distribution": {"family": family, **arguments},
        "seconds": result.seconds,
        "problems": result.problems,
        "notes": result.notes,
        "parameters": pack_parameters(result.parameters),
    }


def _unpack_result(entry: Record, group: Group, sizes: dict[int, int]) -> FoldResult:
    def column(name: str, span: Sequence[int]) -> Array:
        array = _read_span(group, name, span).astype(float, copy=False)
        shape = (sizes[entry["fold"]], *([len(PROBABILITIES)] if name == "quantiles" else []))
        require(len(array) == np.prod(shape), "predictions do not match their fold")
        return array.reshape(shape)

    stored = entry["distribution"]
    schema = DISTRIBUTIONS[stored["family"]]
    arguments = {
        name: column(name, stored[name]) if isinstance(stored[name], list) else float(stored[name])
        for name in schema.fields
    }
    bounds = Bounds(**{side: float(stored[side]) for side in Bounds._fields if side in stored})
    require(bounds.lower <= bounds.upper, "the bounds of a distribution are out of order")
    return FoldResult(
        model=entry["model"],
        fold=entry["fold"],
        distribution=censored(schema.unpack(arguments), bounds),
        columns={name: column(name, entry["rows"]) for name in _COLUMNS},
        seconds=float(entry["seconds"]),
        problems=texts(entry["problems"]),
        notes=texts(entry["notes"]),
        parameters=unpack_parameters(entry["parameters"]),
    )


def _read_span(group: Group, name: str, span: Sequence[int]) -> Array:
    start, stop = span
    array = group.arrays.get(name, np.empty(0))
    require(array.ndim == 1 and 0 <= start <= stop <= len(array), f"{name} is cut short")
    return array[start:stop]
