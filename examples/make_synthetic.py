"""Write the two synthetic examples under ``data/``. Run: python examples/make_synthetic.py"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import engine
from engine.models.kriging.fit import KrigingFit
from engine.numerics.arrays import Floats

DATA = Path(__file__).resolve().parents[1] / "data"
LAG = 6


def simulate(sites: pd.DataFrame, times: ArrayLike, covariance: engine.Metric, seed: int) -> Floats:
    """A zero-mean Gaussian field on (time, site)."""
    # With the mean and the covariance given, the values only say where and when to simulate.
    layout = engine.make_dataset(np.eye(np.size(times), len(sites)) + 1, times, sites)
    fit = engine.make_model("metric", covariance=covariance, known_mean=0).fit(layout)
    assert isinstance(fit, KrigingFit)
    return fit.simulate(layout, seed=seed)[0].sel(site=sites.index.to_numpy(object)).values


def metric(sill: float, reach: float, nugget: float, anisotropy: float) -> engine.Metric:
    """An exponential covariance, with `reach` in km and `anisotropy` in km per step."""
    joint = engine.Component(shape="exponential", sill=sill, range=reach, nugget=nugget)
    return engine.Metric(joint=joint, anisotropy=anisotropy)


def counts() -> dict[str, pd.DataFrame]:
    """Negative binomial counts that rise southward, with forest cover and over the years."""
    random, years = np.random.default_rng(1), np.arange(2001, 2021)
    sites = pd.DataFrame(
        {
            "lon": random.uniform(-95, -89, 50).round(3),
            "lat": random.uniform(36, 40, 50).round(3),
            "forest": random.uniform(0, 1, 50).round(2),
        },
        pd.Index([f"R{number:02}" for number in range(1, 51)], name="site"),
    )
    field = simulate(sites, years, metric(0.2, 150, 0.01, 20), seed=2)
    level = (0.6 + 1.2 * sites["forest"] - 0.3 * (sites["lat"] - 38)).to_numpy()
    mean = np.exp(level + 0.03 * (years[:, None] - 2010) + field)
    index = pd.MultiIndex.from_product([years, sites.index], names=["year", "site"])
    table = pd.DataFrame({"count": random.negative_binomial(4, 4 / (4 + mean)).ravel()}, index)
    return {"sites": sites, "observations": table[random.random(len(table)) > 0.15]}


def grid() -> tuple[xr.DataArray, pd.DataFrame]:
    """Anomalies that follow an index six months later: up in the east, down in the west."""
    random, months = np.random.default_rng(3), pd.date_range("2010-01", "2020-12", freq="MS")
    index = random.standard_normal(len(months))
    for month in range(1, len(index)):
        index[month] = 0.8 * index[month - 1] + 0.6 * index[month]
    index = index.round(2)
    axes = {"lat": np.arange(-11.0, 13, 2), "lon": np.arange(-150.0, -118, 2)}
    lon, lat = (axis.ravel() for axis in np.meshgrid(axes["lon"], axes["lat"]))
    ids = pd.Index([f"C{number:03}" for number in range(1, len(lon) + 1)], name="site")
    sites = pd.DataFrame({"lon": lon, "lat": lat}, ids)
    effect = (lon + 141) / 18 * np.exp(-((lat / 8) ** 2))
    field = simulate(sites, months[12:], metric(0.2, 900, 0.01, 450), seed=4)
    values = (np.outer(index[12 - LAG : -LAG], effect) + field).round(2) + 0.0
    coordinates = {"time": months[12:], **axes}
    anomaly = xr.DataArray(values.reshape(-1, 12, 16), coordinates, list(coordinates), "anomaly")
    return anomaly, pd.DataFrame({"oscillation": index}, months.rename("date"))


def main() -> None:
    """Write the tables as CSV files, and the grid as NetCDF."""
    anomaly, index = grid()
    for name, tables in {"synthetic-counts": counts(), "synthetic-grid": {"index": index}}.items():
        (DATA / name).mkdir(exist_ok=True)
        for stem, table in tables.items():
            table.to_csv(DATA / name / f"{stem}.csv", lineterminator="\n")
    anomaly.to_netcdf(DATA / "synthetic-grid" / "anomaly.nc", engine="scipy")


if __name__ == "__main__":
    main()
