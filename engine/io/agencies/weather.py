"""The conventions of weather services: NOAA's GHCN and ISD, DWD, KNMI, Météo-France and ECCC."""

from dataclasses import replace

from engine.io.agencies.profile import Profile, find_column
from engine.io.conventions import ColumnRule, QualityFlag
from engine.io.formats.delimited import MIXED_MARKS
from engine.io.raw_table import RawTable, as_text

_IGNORE, _SITE, _TIME = ColumnRule("ignore"), ColumnRule("site"), ColumnRule("time")
# For each of ISD's fields: the names of its parts. None marks one that is not read.
_ISD_FIELDS: dict[str, tuple[str | None, ...]] = {
    "TMP": ("TMP", "TMP quality"),
    "DEW": ("DEW", "DEW quality"),
    "SLP": ("SLP", "SLP quality"),
    "VIS": ("VIS", "VIS quality"),
    "CIG": ("CIG", "CIG quality"),
    "WND": ("WND direction", "WND direction quality", None, "WND speed", "WND speed quality"),
}


def _split_isd_fields(table: RawTable) -> RawTable:
    """A cell such as "+0087,1" holds a value and its quality code. Other such groups are unread."""
    frame, rules = table.frame, dict(table.rules)
    for name in frame.columns:
        if name in _ISD_FIELDS and as_text(frame[name]).str.contains(",").any():
            parts = as_text(frame[name]).str.split(",", expand=True).fillna("")
            named = zip(_ISD_FIELDS[name], parts, strict=False)
            frame = frame.drop(columns=name).assign(**{k: parts[at] for k, at in named if k})
        elif len(name) == 3 and name.isupper() and name != "DAY":
            rules[name] = _IGNORE
    notes = tuple(note for note in table.notes if MIXED_MARKS not in note)
    return replace(table, frame=frame, rules=rules, decimal="point", notes=notes)


def _with_eccc_degrees(table: RawTable) -> RawTable:
    """GeoMet's x and y are longitude and latitude, unless the file has those by name."""
    if find_column(table, "latitude.*") or not {"x", "y"} <= set(table.frame.columns):
        return table
    return replace(table, rules={**table.rules, "x": ColumnRule("lon"), "y": ColumnRule("lat")})


_ECCC_FLAGS = (QualityFlag("(.+)[ _]flag", "[MNY]", r"\1", reason="marked as missing"),)
_ECCC_DIRECTION = ColumnRule(unit="°", scale=10, missing=("0",))  # 0 is calm

PROFILES = (
    # The attributes are a measurement, a quality and a source flag. Any quality flag is a failed
    # check. The unit depends on how the file was ordered, which it does not say.
    Profile(
        "GHCN-Daily",
        header=("station", "date", "(prcp|tmax|tmin|tavg|snow|snwd)_attributes"),
        flags=(QualityFlag("(.+)_attributes", r"[^,]*,[A-Z],.*", r"\1"),),
    ),
    Profile(
        "GHCN-Daily",
        header=("id", "date", "element", "data_value", "q_flag"),
        columns={
            "id": _SITE,
            "date": _TIME,
            "data_value": ColumnRule("value"),
            "[ms]_flag|obs_time": _IGNORE,
        },
        flags=(QualityFlag("q_flag", "[A-Z]"),),
    ),
    # Quality 2 and 6 are suspect, and 3 and 7 erroneous. Values are in tenths.
    Profile(
        "NOAA ISD",
        header=("station", "date", "latitude", "longitude", "TMP|WND"),
        columns={
            "TMP|DEW": ColumnRule(unit="°C", scale=0.1, missing=("9999",)),
            "SLP": ColumnRule(unit="hPa", scale=0.1, missing=("99999",)),
            "VIS": ColumnRule(unit="m", missing=("999999",)),
            "CIG": ColumnRule(unit="m", missing=("99999",)),
            "WND direction": ColumnRule(unit="°", missing=("999",)),
            "WND speed": ColumnRule(unit="m/s", scale=0.1, missing=("9999",)),
            "source|call_sign|quality_control|report_type": _IGNORE,
        },
        flags=(QualityFlag("(.+) quality", "[2367]", r"\1", reason="marked as suspect or wrong"),),
        reshape=_split_isd_fields,
    ),
    # QN is the level of checking, and no level means invalid.
    Profile(
        "DWD",
        header=("stations_id", "mess_datum(_beginn)?", "eor"),
        columns={
            "stations_id": _SITE,
            "mess_datum(_beginn)?": _TIME,
            r"qn(_\w+)?|eor|mess_datum_(ende|woz)": _IGNORE,
            "TMK|TXK|TNK|TGK|TT_TU|TT_10": ColumnRule(unit="°C"),
            "RSK|RS|R1": ColumnRule(unit="mm"),
        },
    ),
    # Hours run from 1 to 24 in UT and mark their end. Values keep the file's tenths.
    Profile(
        "KNMI",
        header=("stn", "yyyymmdd"),
        columns={
            "stn": _SITE,
            "yyyymmdd": _TIME,
            "hh?": ColumnRule("hour"),
            "DD|DDVEC": ColumnRule(unit="°", missing=("0", "990")),  # calm, and variable
            "T|TD|TG|TN|TX|T10N": ColumnRule(unit="0.1 °C"),
            "FF|FH|FX|FG|FHX|FHN|FXX|FHVEC": ColumnRule(unit="0.1 m/s"),
            "RH|RHX": ColumnRule(unit="0.1 mm", trace=-1),
            "SQ": ColumnRule(unit="0.1 h", trace=-1),
            "P|PG|PX|PN": ColumnRule(unit="0.1 hPa"),
        },
    ),
    # Each value is followed by its quality, of which 2 is doubtful.
    Profile(
        "Météo-France",
        header=("num_poste", "aaaamm(jj(hh(mn)?)?)?"),
        columns={"num_poste": _SITE, "aaaamm.*": _TIME, "DD|DXY|DXI": ColumnRule(unit="°")},
        flags=(QualityFlag("Q(.+)", "2", r"\1", reason="marked as doubtful"),),
    ),
    # GeoMet, whose ID names a record; and the bulk download. Directions are in tens of degrees.
    Profile(
        "ECCC",
        header=("climate_identifier", "local_date"),
        columns={
            "climate_identifier": _SITE,
            "local_date": _TIME,
            "id|stn_id|(local|utc)_(year|month|day|hour)": _IGNORE,
            "direction_max_gust|wind_direction": _ECCC_DIRECTION,
        },
        flags=_ECCC_FLAGS,
        reshape=_with_eccc_degrees,
    ),
    Profile(
        "ECCC",
        header=("climate id", "date/time.*"),
        columns={"climate id": _SITE, "date/time.*": _TIME, r".*\(10s deg\)": _ECCC_DIRECTION},
        flags=_ECCC_FLAGS,
    ),
)
