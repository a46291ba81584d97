"""Parts of the real data sets, written in the format of the original files."""

import csv

import pandas as pd

from engine.resources import resource


def _read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _write(table, path, **options):
    table.to_csv(path, index=False, **options)
    return path


def germany(folder, sites=slice(None), days=slice(None)):
    """The bundled PM10 files, which state no unit, at some of their sites and days."""
    places = _read(resource("data/de-pm10/sites.csv"))[sites]
    table = _read(resource("data/de-pm10/observations.csv"))
    is_kept = table["site"].isin(places["site"]) & table["date"].isin(
        sorted(set(table["date"]))[days]
    )
    return [
        _write(table[is_kept], folder / "observations.csv"),
        _write(places, folder / "sites.csv"),
    ]


def california(shared, folder):
    """A third of the sites of the EPA's download, on every 15th day and a few more.

    Among them are the two highest values at Mono Shore. As in the whole file, most sites stop
    reporting in July.
    """
    table = _read(shared / "data/agency/epa_daily_pm10_california_2019.csv")
    sites, day = table["Site ID"], pd.to_datetime(table["Date"]).dt.day_of_year
    is_site = sites.isin(sites.unique()[::3]) | (table["Site Name"] == "Mono Shore")
    is_day = day.isin([1, 57, *range(3, 365, 15), 135])
    return [_write(table[is_site & is_day], folder / "california.csv", quoting=csv.QUOTE_ALL)]


def croatia(shared, folder):
    """A day in each month, with all stations, so that those on peaks are among them."""
    source = shared / "data/croatia_temperature"
    return [
        _write(_read(source / "sites.csv"), folder / "sites.csv"),
        _write(
            _read(source / "temp_wide.csv").iloc[[*range(0, 365, 33), 365]],
            folder / "temp_wide.csv",
        ),
    ]
