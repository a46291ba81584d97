"""Every real data set: the examples, and those in ../shared."""

from pathlib import Path

import xarray as xr

import engine

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
# For each data set: its files in ../shared (none for an example), and the variable.
DATA: dict[str, tuple[list[str], str | None]] = {
    "openaq": (["agency/openaq"], "pm25"),
    "wren": (["wren/counts.csv"], None),
    "noaa": (["noaa/tmax_july_1993.csv"], None),
    "mesa_nox": (["mesa_nox"], "log_nox"),
    "piemonte_pm10": (["piemonte_pm10/observations.csv"], "log_pm10"),
    "epa_california": (["agency/epa_daily_pm10_california_2019.csv"], None),
    "epa_houston": (["agency/epa_daily_pm25_houston_2023.csv"], None),
    "ghcn_colorado": (["agency/ghcn_daily_colorado.csv"], None),
    "climate_divisions": (["agency/cf_timeseries_climate_divisions.nc"], None),
    "croatia_temperature": (["croatia_temperature"], None),
    "catalonia_rain": (["catalonia_rain"], None),
    "midwest-ozone": ([], None),
    "de-pm10": ([], None),
    "irish-wind": ([], None),
    "sst": (["sst/anomalies.nc", "sst/soi.csv"], None),
}


def is_absent(name: str) -> bool:
    """Whether the data set lies in ../shared, and that folder is not there."""
    return bool(DATA[name][0]) and not SHARED.is_dir()


def load(name: str) -> xr.Dataset:
    """One of the data sets."""
    files, variable = DATA[name]
    sources = [str(SHARED / file) for file in files] or [name]
    return engine.load(*sources, variable=variable)
