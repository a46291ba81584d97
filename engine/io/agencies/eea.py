"""What is particular to downloads from the European Environment Agency."""

import re
from dataclasses import replace

from engine.io.names import normalised_name
from engine.io.raw_table import RawTable, as_text

# Codes of the agency's pollutant vocabulary.
_POLLUTANTS = {
    **{"1": "SO2", "5": "PM10", "7": "O3", "8": "NO2", "9": "NOx", "10": "CO"},
    **{"20": "C6H6", "38": "NO", "6001": "PM2.5"},
}
_STATION_COLUMNS = {"samplingpointid", "samplingpoint", "airqualitystationeoicode"}


def with_pollutant_names(table: RawTable) -> RawTable:
    """Name the pollutants, and keep hourly and daily values apart as different variables."""
    columns = {normalised_name(name): name for name in table.frame.columns}
    if not {"samplingpoint", "start", "value", "pollutant"} <= set(columns):
        return table
    frame = table.frame
    codes = as_text(frame[columns["pollutant"]])
    names = codes.map({code: _POLLUTANTS.get(code, code) for code in codes.unique()})
    if "aggtype" in columns and frame[columns["aggtype"]].nunique() > 1:
        names = names + " by " + as_text(frame[columns["aggtype"]])
    unused = [columns[name] for name in ("aggtype", "fkobservationlog") if name in columns]
    return replace(table, frame=frame.assign(**{columns["pollutant"]: names}).drop(columns=unused))


def is_station_table(table: RawTable) -> bool:
    """Whether this is the agency's list of sampling points, which also has years and dates."""
    names = {normalised_name(name) for name in table.frame.columns}
    return bool(names & _STATION_COLUMNS) and "latitude" in names and not names & {"value", "start"}


def other_spellings(sampling_point: str) -> list[str]:
    """How a station table may name a sampling point: without its country, or by its station.

    >>> other_spellings("IT/SPO.IT1823A_5_BETA")
    ['SPO.IT1823A_5_BETA', 'IT1823A']
    """
    match = re.fullmatch(r"([A-Z]{2})/(.+)", sampling_point)
    if match is None:
        return []
    return [match[2], *re.findall(rf"(?<![A-Z]){match[1]}[A-Z0-9]{{5}}(?![A-Z0-9])", match[2])]
