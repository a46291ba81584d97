"""Is anything left in a model's residuals? Tests in space, in time, and in both."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.covariance.empirical.anisotropy import working_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram, sample_variogram
from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.data.points import Frame, Observations
from engine.errors import InputError, listing
from engine.explore.serial_dependence import serial_tests
from engine.explore.spatial_dependence import moran_and_geary

_MAX_SITES, _MAX_JOINT_VALUES, _MAX_PAIRS = 2_500, 4_500, 30_000


@dataclass(frozen=True)
class Result:
    """One test. Both are NaN if the data do not allow it."""

    statistic: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True)
class Dependence:
    """`by_time` holds Moran's I and Geary's C, and `by_site` Durbin-Watson and Ljung-Box."""

    by_time: pd.DataFrame
    by_site: pd.DataFrame
    space_time_moran: Result
    permutation_f: Result
    variogram: SampleVariogram
    significance: float
    notes: tuple[str, ...]

    def significant(self, test: str) -> pd.Series:
        """Where "moran", "geary", "durbin_watson" or "ljung_box" finds values to be alike, at
        `significance` divided by the number of such tests (Bonferroni's correction).
        """
        table = self.by_time if test in self.by_time else self.by_site
        if f"{test}_p" not in table:
            raise InputError(f"There is no test {listing([test])}.")
        passes = table[f"{test}_p"] < self.significance / max(table[f"{test}_p"].count(), 1)
        if test == "moran":
            return passes & (table["moran"] > table["moran_expected"])
        return passes & (table["geary"] < 1) if test == "geary" else passes

    @property
    def meaning(self) -> str:
        """What the tests say about the model, in one sentence."""
        in_space, in_time = (self.significant(test).sum() for test in ("moran", "durbin_watson"))
        times, sites = self.by_time["moran_p"].count(), self.by_site["durbin_watson_p"].count()
        if not times + sites:
            return "There are too few residuals to test."
        found = [
            *[f"at nearby sites at {in_space:,} of {times:,} times"] * bool(in_space),
            *[f"from one time to the next at {in_time:,} of {sites:,} sites"] * bool(in_time),
        ]
        if not found:
            return (
                "No single time or site shows residuals that are more alike than chance allows, so "
                "kriging them would probably add little."
            )
        remedy = "space-time kriging" if in_time else "kriging"
        return (
            f"Residuals are alike {' and '.join(found)}, so the model leaves a pattern that "
            f"{remedy} could use, and standard errors that assume independence are too small."
        )


def dependence_tests(
    residuals: xr.Dataset,
    *,
    anisotropy: float | None = None,
    significance: float = 0.05,
    permutations: int = 199,
    seed: int = 0,
) -> Dependence:
    """Test a data set of residuals.

    Moran's I in space-time counts a step as `anisotropy` km; by default as the variogram suggests.
    """
    if not 0 < significance < 1:
        raise InputError(f"The significance lies between 0 and 1, which {significance:g} does not.")
    if permutations < 1:
        raise InputError("The permutation test needs at least one permutation.")
    if seed < 0 or (anisotropy or 0) < 0:
        raise InputError("Neither the seed nor the anisotropy can be negative.")
    random, notes = np.random.default_rng(seed), []
    by_site, sites = serial_tests(residuals), residuals.sizes["site"]
    if sites > _MAX_SITES:
        residuals = residuals.isel(site=np.sort(random.choice(sites, _MAX_SITES, replace=False)))
        notes.append(f"The tests in space use a random {_MAX_SITES:,} sites.")
    by_time = moran_and_geary(Sites.of(residuals).positions, values_of(residuals))
    by_time.index = pd.Index(residuals["time"].values, name="time")
    sample, observations = sample_variogram(residuals), Observations.of(residuals)
    if len(observations.values) > _MAX_JOINT_VALUES:
        notes.append(f"Moran's I in space-time uses {_MAX_JOINT_VALUES:,} values from mid-period.")
    return Dependence(
        by_time,
        by_site,
        _joint_moran(observations, anisotropy or working_anisotropy(sample)[0]),
        _permutation_f(residuals, sample, permutations, random),
        sample,
        significance,
        tuple(notes),
    )


def _joint_moran(observations: Observations, anisotropy: float) -> Result:
    points = observations.points
    kept = np.argsort(np.abs(points.step - np.median(points.step)), kind="stable")[
        :_MAX_JOINT_VALUES
    ]
    positions = np.column_stack(
        [points.sites.positions[points.site[kept]], anisotropy * points.step[kept]]
    )
    found = moran_and_geary(positions, observations.values[None, kept]).iloc[0]
    return Result(found["moran"], found["moran_p"])


def _permutation_f(
    residuals: xr.Dataset, sample: SampleVariogram, permutations: int, random: np.random.Generator
) -> Result:
    """F = |γ / σ² - 1|, with γ from the nearest bin of different sites, one step apart."""
    values, filled = values_of(residuals), np.flatnonzero(sample.pairs[1:2, 1:].sum(axis=0))
    if not len(filled) or not (variance := np.nanvar(values, ddof=1)):
        return Result()
    sites = KDTree(Sites.of(residuals).positions).query_pairs(
        sample.edges[filled[0] + 1] * (1 + 1e-12), output_type="ndarray"
    )
    sites = np.vstack([sites, sites[:, ::-1]])
    rows = np.flatnonzero(np.round(np.diff(Frame.of(residuals).steps(residuals))) == 1)
    total = len(rows) * len(sites)
    row, pair = np.divmod(random.choice(total, min(total, _MAX_PAIRS), replace=False), len(sites))
    cells = (rows[row, None] + np.arange(2)) * values.shape[1] + sites[pair]
    cells, pool = cells[np.isfinite(values.flat[cells]).all(axis=1)], values[np.isfinite(values)]
    if not len(cells):
        return Result()
    distinct, place = np.unique(cells, return_inverse=True)
    draws = (random.choice(pool, len(distinct), replace=False) for _ in range(permutations))
    observed, *permuted = (
        abs(np.mean(np.diff(z[place]) ** 2) / 2 / variance - 1)
        for z in (values.flat[distinct], *draws)
    )
    return Result(
        float(observed), (1 + np.sum(np.array(permuted) >= observed)) / (1 + permutations)
    )
