"""The conventions of air-quality networks: the US EPA, OpenAQ, the EEA and UK-AIR."""

from engine.io.agencies import eea
from engine.io.agencies.profile import Profile
from engine.io.conventions import ColumnRule, QualityFlag

_IGNORE = ColumnRule("ignore")
_EPA_SITE = ("state.code", "county.code", "site.num(ber)?")
_EPA_COLUMNS = {
    "sample.measurement|arithmetic.mean": ColumnRule("value"),
    "parameter(.name)?": ColumnRule("parameter"),
    "mdl|detection.limit|uncertainty|(1st|first).max.hour|date.of.last.change": _IGNORE,
}
_EPA_FLAGS = (
    # A day with an exceptional event has a further row that is computed without it.
    QualityFlag("event.type", "(?i).*excluded", reason="computed without an exceptional event"),
    QualityFlag("validity.indicator", "N"),
)

PROFILES = (
    # AirData and the AQS API. Times mark the start of a sample. Local standard time differs
    # between sites, so hours are taken in GMT.
    Profile(
        "US EPA",
        header=(*_EPA_SITE, "date.gmt", "time.gmt", "sample.measurement"),
        site=_EPA_SITE,
        columns={
            "date.gmt": ColumnRule("time"),
            "time.gmt": ColumnRule("clock"),
            "(date|time).local": _IGNORE,
            **_EPA_COLUMNS,
        },
        flags=_EPA_FLAGS,
    ),
    Profile(
        "US EPA",
        header=(*_EPA_SITE, "date.local"),
        site=_EPA_SITE,
        columns={"date.local": ColumnRule("time"), **_EPA_COLUMNS},
        flags=_EPA_FLAGS,
    ),
    # OpenAQ's Explorer and its archive. A stamp of 03:00 stands for 02:00 to 02:59.
    Profile(
        "OpenAQ",
        header=("location_id", "parameter", "value", "datetimeUtc", "datetimeLocal"),
        stamped_at_end=True,
    ),
    Profile(
        "OpenAQ",
        header=("location_id", "sensors_id", "parameter", "value", "datetime"),
        stamped_at_end=True,
    ),
    # Validity is -1 or -99 if a value is invalid. From 1 to 4 it is valid.
    Profile(
        "EEA",
        header=("sampling.?point", "start", "value", "pollutant"),
        flags=(QualityFlag("validity", r"-\d+"),),
        reshape=eea.with_pollutant_names,
    ),
    Profile(
        "EEA",
        header=("sampling.?point", "DatetimeBegin", "concentration", "AirPollutant"),
        flags=(QualityFlag("validity", r"-\d+"),),
    ),
    # UK-AIR describes its sites above the header, which `formats.preambles` has made columns. Its
    # status N means "not verified", and not "invalid".
    Profile(
        "UK-AIR",
        header=("site name", "site type", "zone", "agglomeration", "date", "time"),
        stamped_at_end=True,
    ),
)
