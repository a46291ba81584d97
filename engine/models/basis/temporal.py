"""The temporal functions: a constant, then smooth, deterministic and the user's own ones."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import make_interp_spline

from engine.data.dataset import as_times
from engine.data.points import ReferenceFrame
from engine.data.time.steps import Step
from engine.errors import InputError, counted, listing
from engine.models.basis.extrapolation import FunctionForecast
from engine.models.basis.settings import BasisSettings
from engine.numerics.arrays import Flags, Floats
from engine.trend.smooth_basis import SiteSeries, SmoothBasis

_HELD = "The smooth functions are held fixed, so validation has seen the left-out sites in them."


@dataclass(frozen=True)
class TemporalBasis:
    """The temporal functions fᵢ, which can be evaluated at any times.

    `line` is the centre and scale of the linear trend, `frequencies` are those of the harmonics,
    and `own` holds the user's functions by time. `names` are those of the functions that are
    `kept`. Without a `forecast`, the smooth functions keep their end values outside the record.
    """

    names: list[str]
    frame: ReferenceFrame
    smooth: SmoothBasis
    line: tuple[float, float] | None
    frequencies: Floats
    own: pd.DataFrame
    notes: tuple[str, ...]
    kept: Flags
    forecast: FunctionForecast | None = None

    @classmethod
    def learn(cls, model: BasisSettings, data: xr.Dataset) -> "TemporalBasis":
        """Learn the smooth functions, with fewer than were asked for if the data are too few."""
        frame, count, smooth = ReferenceFrame.of(data), 0, SmoothBasis()
        steps = smooth_steps = frame.steps(data)
        harmonics = np.arange(1, model.harmonics + 1)
        if model.held:
            smooth_steps = frame.step.since(frame.origin, as_times(model.held.times))
            spline = make_interp_spline(smooth_steps, np.transpose(model.held.values))
            count, smooth = model.functions, SmoothBasis(spline)
        elif model.functions:
            records = SiteSeries.of(data, model.basis_sites)
            smooth = records.basis(count := min(model.functions, records.max_functions))
            smooth_steps = records.steps
        if wrong := [n for n in model.own_functions if n not in function_covariates(data)]:
            raise InputError(f"The function {listing(wrong)} is no numeric covariate by time.")
        names = model.replace(functions=count).function_names
        if len({*names, "residual"}) <= len(names):
            raise InputError(
                f"The temporal functions {listing(names, 30)} need distinct names. To replace the "
                "smooth functions with your own, set their number to 0."
            )
        notes = []
        if count < model.functions:
            limit = counted(count, "smooth function")
            notes.append(f"The records are too few or too short for more than {limit}.")
        if model.held:
            notes.append(_HELD)
        functions = cls(
            names,
            frame,
            smooth,
            (steps.mean(), steps.std() or 1.0) if model.trend else None,
            2 * np.pi * harmonics / (model.period or _year(frame.step) if model.harmonics else 1),
            pd.DataFrame(
                {name: data[name].values for name in model.own_functions}, data["time"].values
            ),
            tuple(notes),
            np.ones(len(names), bool),
        )
        functions = functions._without_redundant(functions.at(data), count)
        if model.forecasts_functions and (kept := functions.kept[1 : 1 + count]).any():
            forecast = FunctionForecast.of(smooth_steps, smooth(smooth_steps)[:, kept])
            return replace(functions, forecast=forecast)
        return functions

    def _without_redundant(self, values: Floats, count: int) -> "TemporalBasis":
        """Drop the functions that add nothing at the data's times.

        Smoothing can leave straight lines that repeat one another or the trend, and a sine with a
        period of two steps is mere rounding error.
        """
        kept = self.kept.copy()
        first_sine = count + (2 if self.line else 1)
        sines = slice(first_sine, first_sine + len(self.frequencies))
        kept[sines] = np.abs(values[:, sines]).max(axis=0) > 1e-8
        earlier = [0, *range(1 + count, first_sine)]
        for at in range(1, 1 + count):
            others, function = values[:, earlier], values[:, at]
            residual = function - others @ np.linalg.lstsq(others, function, rcond=None)[0]
            kept[at] = np.linalg.norm(residual) > 1e-4 * np.linalg.norm(function)
            if kept[at]:
                earlier.append(at)
        names = np.array(self.names)
        notes = [
            f"The function {listing([name])} adds nothing at the data's times, so it is left out."
            for name in names[~kept].tolist()
        ]
        return replace(self, names=names[kept].tolist(), kept=kept, notes=(*self.notes, *notes))

    def at(self, data: xr.Dataset) -> Floats:
        """All functions at a data set's times, as (time, function)."""
        steps = self.frame.steps(data)
        line = [(steps - self.line[0]) / self.line[1]] if self.line else []
        phases = steps[:, None] * self.frequencies
        stored = self.own.reindex(data["time"].values)
        user_functions = [
            data[name].values if name in function_covariates(data) else stored[name]
            for name in stored
        ]
        harmonics = [np.sin(phases), np.cos(phases)]
        columns = [np.ones(len(steps)), self.smooth(steps), *line, *harmonics, *user_functions]
        functions = np.column_stack(columns)[:, self.kept]
        if forecast := self.forecast:
            functions[:, forecast.columns] = forecast.mean(steps, functions[:, forecast.columns])
        return functions

    def problems(self, functions: Floats) -> list[str]:
        """Which of the user's functions lack values."""
        lacking = [n for n, f in zip(self.names, functions.T, strict=True) if np.isnan(f).any()]
        return [
            f"The temporal function {listing([name])} is missing at some times." for name in lacking
        ]


def function_covariates(data: xr.Dataset) -> list[str]:
    """The covariates that can serve as temporal functions."""
    return [
        str(n)
        for n, array in data.data_vars.items()
        if array.dims == ("time",) and array.dtype != object
    ]


def _year(step: Step) -> float:
    """The length of a year, in steps."""
    if step.unit == "step":
        raise InputError("The times are plain numbers, so harmonics need a period, in steps.")
    return step.per_year
