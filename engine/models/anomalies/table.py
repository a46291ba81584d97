"""The values as a table over (time, site), after a transform and a regression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import Observations, Points
from engine.data.transforms import Transform
from engine.errors import unfit_observations
from engine.geography.elevation import site_variable
from engine.models.anomalies.kernel import SiteFeatures
from engine.models.kriging.known_errors import KnownErrors
from engine.numerics.arrays import Flags, Floats, Integers
from engine.trend.design import Design
from engine.trend.terms import Term

_CENTRING_ROUNDS = 8


@dataclass(frozen=True)
class SiteTable:
    """The `values` over (time, site), at the `steps` and the sites that have any."""

    values: Floats
    steps: Floats
    features: SiteFeatures

    @property
    def observed(self) -> Flags:
        """The cells that hold a value."""
        return ~np.isnan(self.values)

    def take(self, sites: Integers) -> "SiteTable":
        """Some of the sites, at the times at which they have a value."""
        rows = self.observed[:, sites].any(axis=1)
        return SiteTable(self.values[rows][:, sites], self.steps[rows], self.features.take(sites))


@dataclass(frozen=True)
class TargetTable:
    """Targets on a table of their distinct `steps` and sites. Point k is at `row[k]`, `column[k]`.

    `trend` is the regression's value at each point. Both it and `features` are NaN where a
    covariate is missing, which `problems` explains.
    """

    steps: Floats
    features: SiteFeatures
    row: Integers
    column: Integers
    trend: Floats
    problems: tuple[str, ...]

    def pick(self, table: Floats) -> Floats:
        """The entries of a (step, site) table at the points."""
        return np.asarray(table[self.row, self.column])


@dataclass(frozen=True)
class Detrending:
    """What turns a data set into a `SiteTable`, and targets into a `TargetTable`.

    Attributes
    ----------
    transform
        The transform of the values.
    by_site
        The covariates that are constant in time. They become the sites' features.
    varying
        The other covariates and terms, whose regression is subtracted.
    coefficients
        Those of that regression, beginning with the mean.
    errors
        The measurements' known errors, if the data give any. Each site gets the mean of its own.
    """

    transform: Transform
    by_site: Design
    varying: Design
    coefficients: Floats
    errors: KnownErrors | None

    @classmethod
    def learn(
        cls,
        data: xr.Dataset,
        observations: Observations,
        transform: Transform,
        terms: Sequence[Term | str],
    ) -> "Detrending":
        """Fit the regression.

        Each site has its own intercept in it. A covariate on both site and time gets its slope from
        differences between simultaneous values, as those are what kriging needs it to explain.
        """
        points, values = observations.points, transform.apply(observations.values)
        constant = [term for term in terms if isinstance(term, str) and _is_by_site(data, term)]
        varying = Design.learn(data, points, [term for term in terms if term not in constant])
        columns = varying.matrix(data, points)[:, 1:]
        slopes = np.zeros(columns.shape[1])
        if len(slopes):
            table = np.column_stack([values, columns])
            both = _centred(table, [points.site, points.row] * _CENTRING_ROUNDS)
            differs = both[:, 1:].std(axis=0) > 0.02 * columns.std(axis=0)
            slopes[differs] = _slopes(both[:, 1:][:, differs], both[:, 0])
            within = _centred(table, [points.site])
            remainder = within[:, 0] - within[:, 1:] @ slopes
            slopes[~differs] = _slopes(within[:, 1:][:, ~differs], remainder)
        coefficients = np.append(np.mean(values - columns @ slopes), slopes)
        errors = KnownErrors.of(data, observations, transform)
        return cls(transform, Design.learn(data, points, constant), varying, coefficients, errors)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on terms that were left out, and on known errors."""
        return (
            *self.by_site.notes,
            *self.varying.notes,
            *(self.errors.notes if self.errors else ()),
        )

    def table(self, data: xr.Dataset, observations: Observations) -> SiteTable:
        """The transformed values less the regression."""
        cells = self.targets(data, observations.points)
        if cells.problems:
            raise unfit_observations(list(cells.problems))
        values = np.full((len(cells.steps), len(cells.features)), np.nan)
        values[cells.row, cells.column] = self.transform.apply(observations.values) - cells.trend
        return SiteTable(values, cells.steps, cells.features)

    def targets(self, data: xr.Dataset, points: Points) -> TargetTable:
        """Lay out some points of a data set or of targets."""
        rows, row = _distinct(points.row, data.sizes["time"])
        first, column = _distinct(points.site, data.sizes["site"])
        covariates = self.by_site.matrix(data, points.take(first))
        terms = self.varying.matrix(data, points)
        trend, noise = terms @ self.coefficients, np.zeros(len(first))
        if self.errors is not None:
            noise += np.bincount(column, self.errors.at(data, points, np.nan_to_num(trend)))
            noise /= np.bincount(column)
        features = SiteFeatures(points.sites.take(points.site[first]), covariates[:, 1:], noise)
        problems = (*self.by_site.problems(covariates), *self.varying.problems(terms))
        order = np.argsort(points.step[rows], kind="stable")
        steps, rank = points.step[rows][order], np.argsort(order)
        return TargetTable(steps, features, rank[row], column, trend, problems)


def _is_by_site(data: xr.Dataset, name: str) -> bool:
    variable = site_variable(data, name)
    return variable is not None and variable.dims == ("site",)


def _distinct(labels: Integers, size: int) -> tuple[Integers, Integers]:
    """A position of each distinct label, and each entry's number among the distinct ones."""
    position = np.full(size, -1)
    position[labels] = np.arange(len(labels))
    is_used = position >= 0
    return position[is_used], (np.cumsum(is_used) - 1)[labels]


def _centred(table: Floats, groupings: Sequence[Integers]) -> Floats:
    """The columns less their means within each grouping in turn."""
    columns = table.T.copy()
    for groups in groupings:
        counts = np.maximum(np.bincount(groups), 1)
        for column in columns:
            column -= (np.bincount(groups, column) / counts)[groups]
    return columns.T


def _slopes(columns: Floats, values: Floats) -> Floats:
    """Least squares, with a slight ridge penalty for columns that the centring has emptied."""
    penalty = 1e-6 * len(values) * np.eye(columns.shape[1])
    return np.asarray(np.linalg.solve(columns.T @ columns + penalty, columns.T @ values))
