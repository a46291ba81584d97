"""Each site's record regressed on temporal functions, and the choice of how many to use."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import ReferenceFrame
from engine.errors import InputError
from engine.numerics.arrays import Floats
from engine.trend.smooth_basis import SiteSeries
from engine.trend.splines import Smoother

_MAX_LEFT_OUT = 40


@dataclass(frozen=True)
class SiteRegressions:
    """An ordinary least-squares regression for each site.

    `coefficients` and `standard_errors` are by (site, function), and `squares` is each site's
    residual sum of squares. All are NaN where a site's values do not determine the fit.
    """

    coefficients: Floats
    standard_errors: Floats
    squares: Floats

    @classmethod
    def of(cls, functions: Floats, values: Floats) -> "SiteRegressions":
        """Regress each column of (time, site) `values` on (time, function) `functions`."""
        count = functions.shape[1]
        coefficients, errors = np.full((2, values.shape[1], count), np.nan)
        rss = np.full(values.shape[1], np.nan)
        for site, series in enumerate(values.T):
            x = functions[~np.isnan(series)]
            y = series[~np.isnan(series)]
            if len(y) <= count:
                continue
            left, singular, right = np.linalg.svd(x, full_matrices=False)
            if singular[-1] > 1e-8 * singular[0]:
                coefficients[site] = right.T @ (left.T @ y / singular)
                rss[site] = np.sum((y - x @ coefficients[site]) ** 2)
                variances = np.sum((right.T / singular) ** 2, axis=1)
                errors[site] = np.sqrt(variances * rss[site] / (len(y) - count))
        return cls(coefficients, errors, rss)


def compare_basis_sizes(
    data: xr.Dataset, most: int = 4, sites: Sequence[str] | None = None
) -> xr.Dataset:
    """Cross-validate the number of smooth temporal basis functions for the `basis` model.

    Each site is left out in turn. The functions are learned from the other sites, and the series
    of the left-out site is regressed on them. Of more than 40 sites, an evenly spaced 40 are left
    out. Sites with fewer than ten values, or with constant ones, are not used.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    most : int, default 4
        The largest number of functions to try, besides the constant. It is lowered if the data
        cannot define so many.
    sites : sequence of str, optional
        The sites that define the basis. By default all do.

    Returns
    -------
    xarray.Dataset
        `mse`, `r2`, `aic` and `bic` by `count`, from 0 to `most`, are means over the left-out
        sites, weighted by their numbers of values. `site_bic` by (`count`, `left_out`) is each
        site's own BIC. `functions` holds the curves by (`count`, `left_out`, `time`, `function`).

    Raises
    ------
    InputError
        If `most` is negative, or fewer than two sites can be used.

    Notes
    -----
    For a site with n values and the residual sum of squares RSSₘ on m functions and a constant,

        MSE = RSSₘ / n                           R² = 1 − RSSₘ / RSS₀
        AIC = n log(RSSₘ / n) + 2 (m + 1)        BIC = n log(RSSₘ / n) + (m + 1) log n

    References
    ----------
    Lindström, Szpiro, Sampson, Bergen and Sheppard's paper on the R package SpatioTemporal,
    section 2.1, after Fuentes, Guttorp and Sampson (2006).

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(6))
    >>> engine.compare_basis_sizes(data, most=2)["r2"].values.round(2).tolist()
    [0.0, 0.6, 0.62]
    """
    series = SiteSeries.of(data, sites)
    steps = ReferenceFrame.of(data).steps(data)
    if most < 0:
        raise InputError(f"The most functions cannot be {most}: give 0 or more.")
    if len(series.ids) < 2:
        raise InputError("Comparing bases needs two sites with ten values or more.")
    left_out = np.unique(np.linspace(0, len(series.ids) - 1, _MAX_LEFT_OUT).round().astype(int))
    most = min(most, *(series.without(site).max_functions for site in left_out))
    rss = np.empty((most + 1, len(left_out)))
    curves = np.full((most + 1, len(left_out), len(steps), most), np.nan)
    full_smoother = Smoother.at(series.steps)
    for index, site in enumerate(left_out):
        others = series.without(site)
        smoother = (
            full_smoother if len(others.steps) == len(series.steps) else Smoother.at(others.steps)
        )
        for count in range(most + 1):
            basis = others.basis(count, smoother)
            curves[count, index, :, :count] = basis(steps)
            functions = np.column_stack([np.ones(len(series.steps)), basis(series.steps)])
            rss[count, index] = SiteRegressions.of(functions, series.values[:, [site]]).squares[0]
    sizes = np.isfinite(series.values[:, left_out]).sum(axis=0)
    by_site = _criteria(rss, sizes)
    usable = np.all(rss > 0, axis=0)
    weights = sizes[usable] / sizes[usable].sum()
    result = xr.Dataset(
        {name: ("count", array[:, usable] @ weights) for name, array in by_site.items()},
        {"count": np.arange(most + 1)},
    )
    result["site_bic"] = ("count", "left_out"), np.where(usable, by_site["bic"], np.nan)
    result["functions"] = ("count", "left_out", "time", "function"), curves
    return result.assign_coords(left_out=series.ids[left_out], time=data["time"].values)


@np.errstate(divide="ignore", invalid="ignore")  # a site that is fitted exactly is left out
def _criteria(rss: Floats, sizes: np.ndarray) -> dict[str, Floats]:
    deviance = sizes * np.log(rss / sizes)
    terms = 1 + np.arange(len(rss))[:, None]
    return {
        "mse": rss / sizes,
        "r2": 1 - rss / rss[0],
        "aic": deviance + 2 * terms,
        "bic": deviance + np.log(sizes) * terms,
    }
