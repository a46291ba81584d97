"""Tests of whether a model's residuals are correlated in space, in time, or in both."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.covariance.empirical.anisotropy import working_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram, sample_variogram
from engine.data.dataset import values_of
from engine.data.points import Observations, ReferenceFrame
from engine.data.space.geometry import Sites
from engine.errors import InputError, listing
from engine.explore.serial_dependence import serial_tests
from engine.explore.spatial_dependence import moran_and_geary

# Larger data are sampled: sites for the tests in space, values for Moran's I in space-time, and
# pairs for the permutation test.
_MAX_SITES = 2_500
_MAX_JOINT_VALUES = 4_500
_MAX_PAIRS = 30_000
_SURVEY_DEPENDENT = (
    "Residuals are alike at nearby sites, so the model leaves a pattern that kriging could use, "
    "and standard errors that assume independence are too small."
)
_SURVEY_INDEPENDENT = (
    "Residuals at nearby sites are no more alike than chance allows, so kriging them would "
    "probably add little."
)


@dataclass(frozen=True)
class DependenceStatistic:
    """The result of one test of independence. Both fields are NaN if the data do not allow it.

    Attributes
    ----------
    statistic : float
        The test statistic.
    p_value : float
        The probability of so extreme a statistic among independent residuals.
    """

    statistic: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True)
class Dependence:
    """The results of `dependence_tests`, which describes each test.

    A test that a time or site does not allow, such as one with under four values, is NaN.

    Attributes
    ----------
    by_time : pandas.DataFrame
        The tests in space, with a row for each time. `n` is the number of values. `moran` is
        Moran's I, with its mean `moran_expected` and standard deviation `moran_sd` under
        independence and its p-value `moran_p`. `geary`, `geary_sd` and `geary_p` are the same for
        Geary's C, whose mean is 1.
    by_site : pandas.DataFrame
        The tests in time, with a row for each site: `n`, the statistics `durbin_watson` and
        `ljung_box`, and their p-values `durbin_watson_p` and `ljung_box_p`.
    space_time_moran : DependenceStatistic
        Moran's I over space and time together.
    permutation_f : DependenceStatistic
        The permutation test of the variogram at its shortest distance and lag.
    variogram : SampleVariogram
        The sample variogram of the residuals.
    significance : float
        The significance level that `significant` and `meaning` use.
    notes : tuple of str
        Remarks on any subsampling of large data.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(0, None, 5), time=slice(20))
    >>> tests = engine.dependence_tests(engine.anomalies(data))
    >>> int(tests.significant("moran").sum()), len(tests.by_time)
    (16, 20)
    """

    by_time: pd.DataFrame
    by_site: pd.DataFrame
    space_time_moran: DependenceStatistic
    permutation_f: DependenceStatistic
    variogram: SampleVariogram
    significance: float
    notes: tuple[str, ...]

    def significant(self, test: str) -> pd.Series:
        """Flag the times or sites at which a test rejects independence.

        The level is `significance` divided by the number of times or sites tested (Bonferroni's
        correction). Moran's I and Geary's C count only where they show positive correlation.

        Parameters
        ----------
        test : {"moran", "geary", "durbin_watson", "ljung_box"}
            The test.

        Returns
        -------
        pandas.Series of bool
            A flag for each time ("moran", "geary") or for each site (the others).
        """
        table = self.by_time if test in self.by_time else self.by_site
        if f"{test}_p" not in table:
            raise InputError(f"There is no test {listing([test])}.")
        rejected = table[f"{test}_p"] < self.significance / max(table[f"{test}_p"].count(), 1)
        if test == "moran":
            return rejected & (table["moran"] > table["moran_expected"])
        return rejected & (table["geary"] < 1) if test == "geary" else rejected

    @property
    def meaning(self) -> str:
        """What the tests say about the model, in one sentence."""
        in_space, in_time = (self.significant(test).sum() for test in ("moran", "durbin_watson"))
        times, sites = self.by_time["moran_p"].count(), self.by_site["durbin_watson_p"].count()
        if not times + sites:
            return "There are too few residuals to test."
        if len(self.by_time) == 1:
            return _SURVEY_DEPENDENT if in_space else _SURVEY_INDEPENDENT
        found = []
        if in_space:
            found.append(f"at nearby sites at {in_space:,} of {times:,} times")
        if in_time:
            found.append(f"from one time to the next at {in_time:,} of {sites:,} sites")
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
    """Test whether residuals are correlated in space, in time, or in both.

    Correlated residuals mean that kriging could improve on the model, and that standard errors
    which assume independence are too small.

    Parameters
    ----------
    residuals : xarray.Dataset
        A data set whose values are residuals, as from `residuals` or `anomalies`.
    anisotropy : float, optional
        The km that one time step counts as, for Moran's I in space-time. By default, or if it is 0,
        it is estimated from the residuals' sample variogram.
    significance : float, default 0.05
        The significance level, between 0 and 1.
    permutations : int, default 199
        The number of permutations in the permutation test.
    seed : int, default 0
        The seed of the permutations and of any subsampling.

    Returns
    -------
    Dependence
        The statistics and p-values of all tests.

    Notes
    -----
    With z the n residuals of one time, or of one site, minus their mean:

        Moran's I        I = Σᵢⱼ wᵢⱼ zᵢ zⱼ / Σ zᵢ²
        Geary's C        C = (n − 1) Σᵢⱼ wᵢⱼ (zᵢ − zⱼ)² / (2 n Σ zᵢ²)
        Durbin-Watson    d = Σ (zₜ − zₜ₋₁)² / Σ zₜ²
        Ljung-Box        Q = n (n + 2) Σₖ r(k)² / (n − k)
        Permutation F    F = |γ / σ² − 1|

    The weights w are inverse distances, scaled so that each row sums to 1. The p-values of I and C
    are two-sided, from their variances under randomisation. At most 2,500 sites are used, and
    Moran's I in space-time uses at most 4,500 values from the middle of the period.

    Durbin-Watson pairs each value with the next, across any gap. Its p-value is exact for Gaussian
    values, and one-sided against positive correlation. Ljung-Box sums the autocorrelations r of
    `autocorrelation` over up to ten lags, and at most n / 5. The formula shown is for a record
    without gaps; with gaps each term allows for its number of pairs.

    In F, γ is the semivariance of the nearest sites one step apart, from at most 30,000 pairs, and
    σ² is the variance of the residuals.

    References
    ----------
    Wikle, Zammit-Mangion and Cressie (2019), chapter 3, for Moran's I, Durbin-Watson and F.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(0, None, 5), time=slice(20))
    >>> tests = engine.dependence_tests(engine.anomalies(data))
    >>> tests.by_time["moran"].head(3).round(2).tolist()
    [0.12, 0.24, 0.26]
    >>> float(tests.permutation_f.p_value)
    0.015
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
        _space_time_moran(observations, anisotropy or working_anisotropy(sample)[0]),
        _permutation_f(residuals, sample, permutations, random),
        sample,
        significance,
        tuple(notes),
    )


def _space_time_moran(observations: Observations, anisotropy: float) -> DependenceStatistic:
    points = observations.points
    from_middle = np.abs(points.step - np.median(points.step))
    kept = np.argsort(from_middle, kind="stable")[:_MAX_JOINT_VALUES]
    positions = np.column_stack(
        [points.sites.positions[points.site[kept]], anisotropy * points.step[kept]]
    )
    result = moran_and_geary(positions, observations.values[None, kept]).iloc[0]
    return DependenceStatistic(result["moran"], result["moran_p"])


def _permutation_f(
    residuals: xr.Dataset, sample: SampleVariogram, permutations: int, random: np.random.Generator
) -> DependenceStatistic:
    """F = |γ / σ² - 1|, with γ from the nearest bin of different sites, one step apart."""
    values, nonempty_bins = values_of(residuals), np.flatnonzero(sample.pairs[1:2, 1:].sum(axis=0))
    if not len(nonempty_bins) or not (variance := np.nanvar(values, ddof=1)):
        return DependenceStatistic()
    site_pairs = KDTree(Sites.of(residuals).positions).query_pairs(
        sample.edges[nonempty_bins[0] + 1] * (1 + 1e-12), output_type="ndarray"
    )
    site_pairs = np.vstack([site_pairs, site_pairs[:, ::-1]])
    rows = np.flatnonzero(np.round(np.diff(ReferenceFrame.of(residuals).steps(residuals))) == 1)
    total = len(rows) * len(site_pairs)
    row, pair = np.divmod(
        random.choice(total, min(total, _MAX_PAIRS), replace=False), len(site_pairs)
    )
    cells = (rows[row, None] + np.arange(2)) * values.shape[1] + site_pairs[pair]
    cells, pool = cells[np.isfinite(values.flat[cells]).all(axis=1)], values[np.isfinite(values)]
    if not len(cells):
        return DependenceStatistic()
    distinct, inverse = np.unique(cells, return_inverse=True)
    draws = (random.choice(pool, len(distinct), replace=False) for _ in range(permutations))
    observed, *permuted = (
        abs(np.mean(np.diff(z[inverse]) ** 2) / 2 / variance - 1)
        for z in (values.flat[distinct], *draws)
    )
    return DependenceStatistic(
        float(observed), (1 + np.sum(np.array(permuted) >= observed)) / (1 + permutations)
    )
