"""Each site's record regressed on temporal functions, and the choice of how many to use."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import Frame
from engine.errors import InputError
from engine.numerics.arrays import Floats
from engine.trend.smooth_basis import Records
from engine.trend.splines import Smoother

_MAX_LEFT_OUT = 40


@dataclass(frozen=True)
class SiteRegressions:
    """Least squares for each site. NaN where a site's values do not determine the fit."""

    coefficients: Floats
    standard_errors: Floats
    squares: Floats

    @classmethod
    def of(cls, functions: Floats, values: Floats) -> "SiteRegressions":
        """Regress each column of (time, site) `values` on (time, function) `functions`."""
        count = functions.shape[1]
        coefficients, errors = np.full((2, values.shape[1], count), np.nan)
        squares = np.full(values.shape[1], np.nan)
        for site, record in enumerate(values.T):
            x, y = functions[~np.isnan(record)], record[~np.isnan(record)]
            if len(y) <= count:
                continue
            left, singular, right = np.linalg.svd(x, full_matrices=False)
            if singular[-1] > 1e-8 * singular[0]:
                coefficients[site] = right.T @ (left.T @ y / singular)
                squares[site] = np.sum((y - x @ coefficients[site]) ** 2)
                variances = np.sum((right.T / singular) ** 2, axis=1)
                errors[site] = np.sqrt(variances * squares[site] / (len(y) - count))
        return cls(coefficients, errors, squares)


def compare_basis_sizes(
    data: xr.Dataset, most: int = 4, sites: Sequence[str] | None = None
) -> xr.Dataset:
    """How well 0 to `most` smooth functions, learned without a site, explain that site.

    ``mse``, ``r2``, ``aic`` and ``bic`` are means over the sites, weighted by their numbers of
    values; ``site_bic`` is each site's own. ``functions`` holds the curves on (count, left_out,
    time, function). Of more than 40 sites, an evenly spaced 40 are left out. `sites` restricts
    which define the basis.
    """
    records, steps = Records.of(data, sites), Frame.of(data).steps(data)
    if most < 0:
        raise InputError(f"The most functions cannot be {most}: give 0 or more.")
    if len(records.ids) < 2:
        raise InputError("Comparing bases needs two sites with ten values or more.")
    chosen = np.unique(np.linspace(0, len(records.ids) - 1, _MAX_LEFT_OUT).round().astype(int))
    most = min(most, *(records.without(site).most_functions for site in chosen))
    squares = np.empty((most + 1, len(chosen)))
    curves = np.full((most + 1, len(chosen), len(steps), most), np.nan)
    usual = Smoother.at(records.steps)
    for at, site in enumerate(chosen):
        others = records.without(site)
        smoother = usual if len(others.steps) == len(records.steps) else Smoother.at(others.steps)
        for count in range(most + 1):
            basis = others.basis(count, smoother)
            curves[count, at, :, :count] = basis(steps)
            functions = np.column_stack([np.ones(len(records.steps)), basis(records.steps)])
            squares[count, at] = SiteRegressions.of(functions, records.values[:, [site]]).squares[0]
    sizes = np.isfinite(records.values[:, chosen]).sum(axis=0)
    by_site, usable = _criteria(squares, sizes), np.all(squares > 0, axis=0)
    weights = sizes[usable] / sizes[usable].sum()
    result = xr.Dataset(
        {name: ("count", array[:, usable] @ weights) for name, array in by_site.items()},
        {"count": np.arange(most + 1)},
    )
    result["site_bic"] = ("count", "left_out"), np.where(usable, by_site["bic"], np.nan)
    result["functions"] = ("count", "left_out", "time", "function"), curves
    return result.assign_coords(left_out=records.ids[chosen], time=data["time"].values)


@np.errstate(divide="ignore", invalid="ignore")  # a site that is fitted exactly is left out
def _criteria(squares: Floats, sizes: np.ndarray) -> dict[str, Floats]:
    deviance, terms = sizes * np.log(squares / sizes), 1 + np.arange(len(squares))[:, None]
    return {
        "mse": squares / sizes,
        "r2": 1 - squares / squares[0],
        "aic": deviance + 2 * terms,
        "bic": deviance + np.log(sizes) * terms,
    }
