"""The conventions of water data: the USGS's RDB files and the Water Quality Portal."""

import re
from dataclasses import replace

from engine.io.agencies.profile import Profile, find_column
from engine.io.conventions import ColumnRule, QualityFlag
from engine.io.raw_table import RawTable, as_text

_IGNORE, _SITE = ColumnRule("ignore"), ColumnRule("site")
# What the USGS writes in place of a value. "Nd" is not determined, and no non-detect.
_USGS_WORDS = ("Ssn", "Ice", "Pr", "Rat", "Nd", "Eqp", "Fld", "Dry", "Dis", "Bkw", "Mnt", "***")
_BELOW_LIMIT = "(?i)not detected.*|below .*|not present|present below .*|detected not .*|trace"


def _without_format_rows(table: RawTable) -> RawTable:
    """An RDB header is followed by each column's width and type, such as "15s"."""
    is_format = table.frame.iloc[:, :3].apply(lambda c: as_text(c).str.fullmatch(r"\d+[sdn]"))
    return replace(table, frame=table.frame[~is_format.all(axis=1)])


def _with_detection_limits(table: RawTable) -> RawTable:
    """A non-detect has no value, but a condition and a limit. It becomes "<limit", or else "ND"."""
    condition = find_column(table, "ResultDetectionConditionText")
    if condition is None:
        return table
    text = {name: as_text(column) for name, column in table.frame.items() if _is_result(str(name))}
    value, unit = text["ResultMeasureValue"], text.get("ResultMeasure/MeasureUnitCode")
    is_below = text[condition].str.fullmatch(_BELOW_LIMIT) & ~value.str.match(r"<?[\d.]")
    limit = text.get("DetectionQuantitationLimitMeasure/MeasureValue", value.str[:0])
    changed = {"ResultMeasureValue": value.mask(is_below, ("<" + limit).mask(limit == "", "ND"))}
    limit_unit = text.get("DetectionQuantitationLimitMeasure/MeasureUnitCode")
    if unit is not None and limit_unit is not None:
        changed["ResultMeasure/MeasureUnitCode"] = unit.mask(is_below & (limit != ""), limit_unit)
    return replace(table, frame=table.frame.assign(**{k: v.array for k, v in changed.items()}))


def _is_result(name: str) -> bool:
    return bool(re.match("Result(Measure|Detection)|DetectionQuantitationLimitMeasure", name))


PROFILES = (
    Profile(
        "USGS",
        header=("agency_cd", "site_no"),
        columns={
            "site_no": _SITE,
            r"(\d+_)?\d{5}(_\d{5})?": ColumnRule(missing=(*_USGS_WORDS, "-999999")),
            r"\w+_cd": _IGNORE,
        },
        flags=(QualityFlag(r"((?:\d+_)?\d{5}(?:_\d{5})?)_cd", r"(.*\W)?X(\W.*)?", r"\1", ".*<.*"),),
        reshape=_without_format_rows,
    ),
    # Samples are dated by their day, since many have no time of day.
    Profile(
        "Water Quality Portal",
        header=("MonitoringLocationIdentifier", "ActivityStartDate", "(?-i:ResultMeasureValue)"),
        columns={
            "MonitoringLocationIdentifier": _SITE,
            "ActivityStartDate": ColumnRule("time"),
            "ActivityLocation/LatitudeMeasure|LatitudeMeasure": ColumnRule("lat"),
            "ActivityLocation/LongitudeMeasure|LongitudeMeasure": ColumnRule("lon"),
            "CharacteristicName": ColumnRule("parameter"),
            "ResultMeasureValue": ColumnRule("value"),
            "ResultMeasure/MeasureUnitCode": ColumnRule("unit"),
            "ResultSampleFractionText|ActivityMediaName|MethodSpeciationName|MonitoringLocationName"
            "|ActivityDepthHeightMeasure/MeasureValue": ColumnRule("covariate"),
            ".*": _IGNORE,
        },
        flags=(
            QualityFlag("ResultStatusIdentifier", "(?i)rejected"),
            QualityFlag(
                "ActivityTypeCode",
                "(?i)quality control.*(blank|spike).*",
                reason="of blanks or spikes",
            ),
        ),
        reshape=_with_detection_limits,
    ),
)
