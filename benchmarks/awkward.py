"""How often the 95% intervals hold on awkward simulated data, for each preset and question.

Each kind of data is a field with spatial correlation and memory, made awkward in one way. Hidden
from the fit are 40 further sites, runs of time at its own sites, and the last quarter of the
period, which is forecast three steps at a time. Values at a point mass count as inside an interval
with the right probability. A result outside 88 to 99% is marked "w" if the user gets a warning
with the fit or the predictions, and "!" if not.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import engine
from engine.data.dataset import values_of, with_values
from engine.models.ensembles.calibration import is_inside, pit_of
from engine.numerics.arrays import Flags, Floats

_TIMES, _HIDDEN_SITES, _HORIZON = 192, 40, 3
_LEAST, _MOST = 0.88, 0.99
SCHEMES = {
    "place": engine.Scheme(name="site-folds"),
    "gaps": engine.Scheme(name="gaps"),
    "forecast": engine.Scheme(name="forecast", horizon=_HORIZON),
}
Random = np.random.Generator


@dataclass(frozen=True)
class Kind:
    """A way to make a standard field over (time, site) awkward."""

    change: Callable[[Floats, Random], Floats]
    sites: int = 20
    frequency: str = "D"
    units: str = ""


def _hourly_cycle(field: Floats, random: Random) -> Floats:
    cycle = np.sin(2 * np.pi * np.arange(len(field)) / 24)[:, None]
    return np.asarray(50 + 15 * cycle * random.uniform(0.9, 1.1, field.shape[1]) + 3 * field)


def _own_dates(field: Floats, random: Random) -> Floats:
    values = 10 + field + random.normal(size=field.shape[1])
    return np.where(random.random(field.shape) < 0.12, values, np.nan)


KINDS = {
    "hourly cycle": Kind(_hourly_cycle, frequency="h"),
    "irregular dates": Kind(_own_dates, sites=30),
    "zeros": Kind(lambda field, random: 6 * np.maximum(field - 0.4, 0) ** 1.5, units="mm"),
    "bounds": Kind(lambda field, random: np.clip(55 + 40 * field, 0, 100), units="%"),
    "heavy tails": Kind(lambda field, random: field + 0.5 * random.standard_t(2.5, field.shape)),
    "few sites": Kind(lambda field, random: 10 + field, sites=6),
    "site levels": Kind(lambda field, random: 20 + field + 2 * random.normal(size=field.shape[1])),
}


def simulate(kind: Kind, seed: int) -> xr.Dataset:
    """The network's sites and then the hidden ones, on a square of 200 km."""
    random, count = np.random.default_rng(seed), kind.sites + _HIDDEN_SITES
    xy = random.uniform(0, 200, (count, 2))
    correlation = 0.9 * np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 120)
    root = np.linalg.cholesky(correlation + 0.1 * np.eye(count))
    field = random.normal(size=(_TIMES, count)) @ root.T
    for time in range(1, _TIMES):
        field[time] = 0.7 * field[time - 1] + (1 - 0.7**2) ** 0.5 * field[time]
    sites = pd.DataFrame(xy, [f"S{number:02}" for number in range(count)], ["x", "y"])
    times = pd.date_range("2021-03-01", periods=_TIMES, freq=kind.frequency)
    return engine.make_dataset(kind.change(field, random), times, sites, units=kind.units)


class Trial:
    """One simulation, split into the training data and what each question hides."""

    def __init__(self, kind: Kind, seed: int) -> None:
        whole = simulate(kind, seed)
        self.end = int(0.75 * whole.sizes["time"])
        self.network = whole.isel(site=slice(kind.sites))
        self.places = whole.isel(site=slice(kind.sites, None), time=slice(self.end))
        self.past = self.network.isel(time=slice(self.end))
        self.gaps = engine.make_folds(self.past, "gaps", folds=6, gap_length=4)[0].held_out(
            self.past
        )
        self.training = with_values(self.past, np.where(self.gaps, np.nan, values_of(self.past)))

    def inside(self, fit: engine.Fit, question: str) -> Flags:
        """Whether each hidden value that the fit predicts lies in its interval."""
        parts = []
        for given, targets, cells in self._tasks(fit, question):
            predicted = given.predict(targets, cells).distribution
            inside = is_inside(pit_of(predicted, values_of(targets).T[cells.T]))
            parts.append(inside[np.isfinite(predicted.variance)])
        return np.concatenate(parts)

    def is_warned(self, fit: engine.Fit, question: str) -> bool:
        """Whether the notes that a user would see speak of the intervals."""
        if question == "gaps":
            result = engine.fill_gaps(fit, self.training)
        elif question == "place":
            result = engine.predict(fit, self.training, self.places.isel(site=slice(2)))
        else:
            ahead = self.network.isel(time=slice(self.end, self.end + _HORIZON))
            result = engine.predict(fit, self.training, ahead)
        return "intervals" in " ".join([*fit.notes, result.attrs["notes"]])

    def _tasks(
        self, fit: engine.Fit, question: str
    ) -> Iterator[tuple[engine.Fit, xr.Dataset, Flags]]:
        if question == "place":
            places = self.places.isel(time=slice(0, None, 3))
            yield fit, places, np.isfinite(values_of(places))
        elif question == "gaps":
            yield fit, self.past, self.gaps
        else:
            for origin in range(self.end, self.network.sizes["time"], _HORIZON):
                known, ahead = (
                    self.network.isel(time=s)
                    for s in (slice(origin), slice(origin, origin + _HORIZON))
                )
                model = fit.fitted_by
                now = fit.with_data(known) if fit.interpolates or not model else model.fit(known)
                yield now, ahead, np.isfinite(values_of(ahead))


def cell(results: list[tuple[Flags, Callable[[], bool]]]) -> str:
    """The pooled coverage, marked if it is off. Every simulation that is off must have warned."""
    pooled = np.concatenate([inside for inside, _ in results]) if results else np.empty(0)
    if not len(pooled):
        return "–"
    if _LEAST <= pooled.mean() <= _MOST:
        return f"{100 * pooled.mean():.0f}"
    off = [warned for inside, warned in results if not _LEAST <= inside.mean() <= _MOST]
    return f"{100 * pooled.mean():.0f}{'w' if all(warned() for warned in off) else '!'}"


def cells(preset: str, trials: list[Trial]) -> str:
    """The coverage under each question; a dash where the model objects or states no interval."""
    texts, fits = [], dict[tuple[int, engine.Model], engine.Fit]()
    for question, scheme in SCHEMES.items():
        results: list[tuple[Flags, Callable[[], bool]]] = []
        model = engine.make_model(preset).aimed_at(scheme)
        for number, trial in enumerate(trials):
            if model.objection(trial.training, scheme):
                continue
            with suppress(engine.KrigeboardError):
                fit = fits[number, model] = fits.get((number, model)) or model.fit(trial.training)
                results.append(
                    (trial.inside(fit, question), partial(trial.is_warned, fit, question))
                )
        texts.append(cell(results))
    return " / ".join(texts)


def main() -> None:
    """Print a row for each preset, with the coverage for place / gaps / forecast in each cell."""
    with_intervals = [name for name in engine.MODELS if name not in ("nearest", "idw", "kernel")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=with_intervals, metavar="PRESET")
    parser.add_argument("--seeds", type=int, default=2, help="simulations of each kind")
    parser.add_argument("--kind", action="append", choices=KINDS, help="repeatable; by default all")
    arguments = parser.parse_args()
    kinds = arguments.kind or list(KINDS)
    trials = [[Trial(KINDS[kind], seed) for seed in range(arguments.seeds)] for kind in kinds]
    print(f"| Preset | {' | '.join(name.capitalize() for name in kinds)} |")
    print("|---" * (1 + len(kinds)) + "|")
    for preset in arguments.presets:
        print(f"| `{preset}` | {' | '.join(cells(preset, some) for some in trials)} |", flush=True)


if __name__ == "__main__":
    main()
