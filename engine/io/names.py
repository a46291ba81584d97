"""The usual names of columns, and the units that a name may carry."""

import re
import unicodedata
from collections.abc import Collection

from engine.io.options import Role

DATA_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"),
    *(".nc", ".nc4", ".cdf", ".zip", ".gz"),
)
# Within a role, an earlier name wins over a later one.
_NAMES: dict[Role, str] = {
    "site": "siteid stationid locationid site station samplingpoint samplingpointid "
    "airqualitystationeoicode eoicode sitecode "
    "stationcode aqsid staid stid stn stnid stationsid sitenumber stationnumber monitorid monitor "
    "sensorid sensor deviceid id code location route gauge well sitename stationname locationname "
    "estacion standort name",
    "time": "datetimeutc timestamputc datetime timestamp datelocal date dateutc dategmt "
    "datetimelocal datetimebegin obsdate sampledate messdatum datum fecha validtime start "
    "startdate starttime time yearmonth period timestep step week t",
    "clock": "timelocal timeutc timegmt timeofday uhrzeit zeit hora heure",
    "year": "year yr yyyy yy jahr ano annee",
    "month": "month mon mo monat mes mois",
    "day": "day dy dd da dayofmonth doy dayofyear yday jday julianday tag dia jour",
    "hour": "hour hr hh hourofday stunde",
    "minute": "minute",
    "lon": "longitude lon long lng sitelongitude stationlongitude decimallongitude londd londeg "
    "longitud lange laenge langengrad geolaenge",
    "lat": "latitude lat sitelatitude stationlatitude decimallatitude latdd latdeg latitud breite "
    "breitengrad geobreite",
    "x": "x xkm xm easting eastingm eastingkm east utmx xutm utmeasting xcoord coordx xcoordinate "
    "coordsx1 rechtswert",
    "y": "y ykm ym northing northingm northingkm north utmy yutm utmnorthing ycoord coordy "
    "ycoordinate coordsx2 hochwert",
    "value": "value values concentration arithmeticmean samplemeasurement measurement observation "
    "obs result reading wert valor",
    "parameter": "parameter parametername variable pollutant airpollutant element species "
    "component param variablename pollutantname parametercode datatype metric analyte "
    "schadstoff parametro polluant",
    "unit": "unit units unitsofmeasure unitofmeasurement uom einheit",
    "validity": "validity",
}
USUAL_NAMES = {role: names.split() for role, names in _NAMES.items()}
_ALL = {name for names in USUAL_NAMES.values() for name in names}
# Numbers that describe a record rather than measure anything.
_BOOKKEEPING = re.compile(
    r"(^| )(id|code|fips|poc|flags?|status|attributes|verification|qc|qa|aqi|zip)( |$)"
    r"|(obs|observation) (count|percent)|percent complete|data ?capture"
    r"|^(index|row|objectid|fid|record|n ?obs|unnamed.*)$"
)
DAY_OF_YEAR_NAMES = ("doy", "dayofyear", "yday", "jday", "julianday")
WEEK_NAMES = ("week", "isoweek", "weekofyear", "kw")
QUARTER_NAMES = ("quarter", "qtr", "quartal")
_PROJECTED = r"((point|utm|coord|proj|pos|site|station|epsg|etrs|lambert|lv|k?m|[0-9]+n?) ?)+"
# Two roles, the words for each, and what else their names may hold.
_PAIRS: list[tuple[Role, Role, str, str, str]] = [
    ("lon", "lat", "longitude|long?|lng", "latitude|lat", ".*"),
    ("x", "y", "easting", "northing", ".*"),
    ("x", "y", "x|e|east", "y|n|north", _PROJECTED),
]
_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]\s*([^()\[\]]+?)\s*[)\]]")


def split_unit(name: str) -> tuple[str, str]:
    """Part a name from the unit in brackets after it.

    >>> split_unit("PM10 (µg/m³)"), split_unit("ozone")
    (('PM10', 'µg/m³'), ('ozone', ''))
    """
    match = _WITH_UNIT.fullmatch(name)
    return (match[1], match[2]) if match else (name, "")


def plain(name: str) -> str:
    """A name without its unit, case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", split_unit(name)[0]).casefold()
    return "".join(letter for letter in letters if letter.isalnum())


def is_usual(name: str) -> bool:
    """Whether a cell reads like the name of a column with a role."""
    return plain(name) in _ALL


def is_bookkeeping(name: str) -> bool:
    """Whether a column holds codes, flags or counts of records."""
    return bool(_BOOKKEEPING.search(re.sub(r"[\W_]+", " ", name).casefold().strip()))


def coordinate_pair(names: Collection[str]) -> dict[str, Role]:
    """Two names that are alike but for a word such as "lon" in one and "lat" in the other.

    >>> coordinate_pair(["dec_lat_va", "dec_long_va", "long_term"])
    {'dec_long_va': 'lon', 'dec_lat_va': 'lat'}
    """
    spaced = {name: _spaced(split_unit(name)[0]) for name in names}
    for first, second, *words, allowed in _PAIRS:
        one, other = (
            {
                " ".join(re.sub(rf"\b({word})\b", "", text).split()): name
                for name, text in spaced.items()
                if re.search(rf"\b({word})\b", text)
            }
            for word in words
        )
        for rest in one:
            if rest in other and re.fullmatch(allowed, rest):
                return {one[rest]: first, other[rest]: second}
    return {}


def site_key(name: str) -> str:
    """An id without what spreadsheets and R add or strip: case, leading zeros, a leading X."""
    return re.sub(r"^x?0*(?=\d+$)", "", name.casefold())


def _spaced(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).casefold().strip()


def stem(file_name: str) -> str:
    """A file's name without folders and extension."""
    name = file_name.replace("\\", "/").rpartition("/")[2]
    while name.lower().endswith(DATA_SUFFIXES):
        name = name.rpartition(".")[0]
    return name
