"""A validation as a group: the folds' own cells, and the predictions for those that finished."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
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
from engine.validation.setup import Setup
from engine.validation.tasks import FoldResult

_COLUMNS = ("mean", "variance", "lower95", "upper95", "crps", "log_score", "pit")


class _Runs:
    """Many short arrays laid end to end. A run is given as [start, stop]."""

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
    runs = _Runs()
    group = Group(
        {
            "scheme": SCHEME.pack(validation.setup.scheme),
            "refit": validation.refit,
            "models": {name: pack_settings(model) for name, model in validation.models.items()},
            "excluded": validation.excluded,
            "folds": [_pack_fold(fold, runs) for fold in validation.setup.folds],
            "results": [_pack_result(result, runs) for result in validation.results],
        }
    )
    runs.store(group)
    return group


def unpack_validation(group: Group, data: xr.Dataset) -> Validation:
    """The inverse of :func:`pack_validation`, checked against the data."""
    record, observed = group.record, ~np.isnan(values_of(data))
    scheme, at_site = SCHEME.unpack(record["scheme"]), observed.sum(axis=0)
    folds = [_unpack_fold(entry, group, observed.shape, scheme) for entry in record["folds"]]
    sizes = {
        fold.number: int(at_site[fold.sites].sum()) if fold.cells is None else len(fold.cells)
        for fold in folds
    }
    require(folds and len(sizes) == len(folds), "its folds repeat")
    models = {name: unpack_model(entry) for name, entry in record["models"].items()}
    results = tuple(_unpack_result(entry, group, sizes) for entry in record["results"])
    done = {(result.model, result.fold) for result in results if result.model in models}
    require(len(done) == len(results), "its results do not match its models")
    excluded = {name: str(why) for name, why in record["excluded"].items()}
    return Validation(Setup(data, folds), models, bool(record["refit"]), results, excluded)


def _pack_fold(fold: Fold, runs: _Runs) -> Record:
    def run(name: str, indices: Integers) -> list[int]:
        return runs.add(name, np.asarray(indices, np.int64))

    return {
        "number": fold.number,
        "sites": run("fold_sites", fold.sites),
        "cells": None if fold.cells is None else run("fold_cells", fold.cells),
        "buffer": run("fold_buffer", fold.buffer),
        "origin": fold.origin,
    }


def _unpack_fold(entry: Record, group: Group, shape: tuple[int, ...], scheme: Scheme) -> Fold:
    times, sites = shape

    def indices(name: str, count: int) -> Integers:
        found = _run(group, f"fold_{name}", entry[name]).astype(int)
        require(np.all((found >= 0) & (found < count)), "a fold lies outside the data")
        return found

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


def _pack_result(result: FoldResult, runs: _Runs) -> Record:
    family = name_in(DISTRIBUTIONS, result.distribution)
    rows = [runs.add(name, np.asarray(result.columns[name], float)) for name in _COLUMNS]
    arguments = {
        name: runs.add(name, np.asarray(value, float)) if np.ndim(value) else float(value)
        for name, value in DISTRIBUTIONS[family].pack(result.distribution).items()
    }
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
    def column(name: str, run: Sequence[int]) -> Array:
        found = _run(group, name, run).astype(float, copy=False)
        require(len(found) == sizes[entry["fold"]], "predictions do not match their fold")
        return found

    given = entry["distribution"]
    form = DISTRIBUTIONS[given["family"]]
    arguments = {
        name: column(name, given[name]) if isinstance(given[name], list) else float(given[name])
        for name in form.fields
    }
    return FoldResult(
        model=entry["model"],
        fold=entry["fold"],
        distribution=form.unpack(arguments),
        columns={name: column(name, entry["rows"]) for name in _COLUMNS},
        seconds=float(entry["seconds"]),
        problems=texts(entry["problems"]),
        notes=texts(entry["notes"]),
        parameters=unpack_parameters(entry["parameters"]),
    )


def _run(group: Group, name: str, run: Sequence[int]) -> Array:
    start, stop = run
    array = group.arrays.get(name, np.empty(0))
    require(array.ndim == 1 and 0 <= start <= stop <= len(array), f"{name} is cut short")
    return array[start:stop]
