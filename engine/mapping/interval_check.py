"""A quick check of a fit's intervals on held-out values, for those who have not validated it."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import xarray as xr

from engine.errors import KrigeboardError
from engine.folds.scheme import Scheme
from engine.models.contract import Fit
from engine.models.ensembles.calibration import few_sites_notes, is_inside, pit_of
from engine.models.ensembles.inner_validation import InnerValidation
from engine.numerics.arrays import Floats, Integers

_MIN_COVERAGE, _MAX_COVERAGE, _MIN_VALUES = 0.90, 0.985, 100
_MAX_REFITS = 10
_HELD_OUT = {"place": "at held-out sites", "gap": "in held-out gaps", "future": "in past forecasts"}


def interval_notes(fit: Fit, data: xr.Dataset, schemes: Iterable[Scheme]) -> list[str]:
    """A warning for each scheme under which the 95% intervals hold under 90% or over 98.5%.

    A blend is calibrated on such values already, and a smooth field's intervals are not meant to
    hold measurements, so neither is checked.
    """
    if fit.weighted_members() or getattr(fit, "is_smooth", False):
        return []
    notes = []
    for scheme in schemes:
        pit, clusters = _held_out_pit(fit, data, scheme)
        if len(pit) < _MIN_VALUES:
            continue
        inside = is_inside(pit)
        if not _MIN_COVERAGE <= inside.mean() <= _MAX_COVERAGE:
            fault = "too narrow" if inside.mean() < _MIN_COVERAGE else "wider than they need be"
            notes.append(
                f"This model's 95% intervals are probably {fault}: {_HELD_OUT[scheme.question]} "
                f"they held {inside.mean():.0%} of the values. The model 'auto' calibrates its own."
            )
        elif scheme.question == "place":
            notes += few_sites_notes(pit - 0.5, clusters)
    return notes


def _held_out_pit(fit: Fit, data: xr.Dataset, scheme: Scheme) -> tuple[Floats, Integers]:
    """The PIT and the cluster of each held-out value that the fit can predict."""
    try:
        validation = InnerValidation.of(data, scheme)
    except KrigeboardError:  # too few values to hold any out
        return np.empty(0), np.empty(0, int)
    # A fit that does not interpolate forgets values only by being fitted again.
    is_refitted = scheme.question == "place" or not fit.interpolates
    parts = [np.full(len(fold.observed), np.nan) for fold in validation.folds]
    for part, fold in zip(
        parts[: _MAX_REFITS if is_refitted else None], validation.folds, strict=False
    ):
        with suppress(KrigeboardError):
            others = (fit.for_other_sites if is_refitted else fit.with_data)(fold.training)
            part[:] = pit_of(others.predict(fold.targets, fold.cells).distribution, fold.observed)
    pit = np.concatenate(parts)
    return pit[~np.isnan(pit)], validation.clusters[~np.isnan(pit)]
