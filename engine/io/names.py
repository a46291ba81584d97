"""The known names of columns, and the units that a name may carry."""

import re
import unicodedata
from collections.abc import Collection

from engine.io.options import Role

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
DATA_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"),
    *(".nc", ".nc4", ".cdf", ".tif", ".tiff", ".geojson", ".gpkg", ".shp"),
    *(".rds", ".rda", ".rdata", ".zip", ".gz", ".bz2", ".xz"),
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
    "startdate starttime time yearmonth "
    "yyyymmdd yyyymmddhh yyyymm aaaammjj aaaammjjhh jjjjmmtt period timestep step week t",
    "clock": "timelocal timeutc timegmt timeofday uhrzeit zeit hora heure",
    "year": "year yr yyyy yy jahr ano annee anio",
    "month": "month mon mo monat mes mois",
    "day": "day dy dd da dayofmonth doy dayofyear yday jday julianday tag dia jour",
    "hour": "hour hr hh hourofday stunde",
    "minute": "minute",
    "lon": "longitude lon long lng sitelongitude stationlongitude decimallongitude londd londeg "
    "longtitude longitud lange laenge langengrad geolaenge",
    "lat": "latitude lat sitelatitude stationlatitude decimallatitude latdd latdeg lattitude "
    "latitud breite breitengrad geobreite",
    "x": "x xkm xm easting eastingm eastingkm east utmx xutm utmeasting xcoord coordx xcoordinate "
    "coordsx1 xloc rechtswert",
    "y": "y ykm ym northing northingm northingkm north utmy yutm utmnorthing ycoord coordy "
    "ycoordinate coordsx2 yloc hochwert",
    "value": "value values concentration arithmeticmean samplemeasurement measurement observation "
    "obs result reading wert valor",
    "parameter": "parameter parametername variable pollutant airpollutant element species "
    "component param variablename pollutantname parametercode datatype metric analyte "
    "schadstoff parametro polluant magnitud characteristic determinand",
    "unit": "unit units unitsofmeasure unitofmeasurement uom einheit",
    "validity": "validity",
}
KNOWN_NAMES = {role: names.split() for role, names in _NAMES.items()}
_ALL_KNOWN_NAMES = {name for names in KNOWN_NAMES.values() for name in names}
# Numbers that describe a record rather than measure anything.
_METADATA_COLUMN = re.compile(
    r"(^| )(id|code|fips|poc|flags?|status|attributes|verification|valid|qc|qa|aqi|zip)( |$)"
    r"|(obs|observation) (count|percent)|percent complete|data ?capture"
    r"|^(index|row|objectid|fid|record|n ?obs|unnamed.*)$"
)
# Names that can only mean a standard error. "Error", "SD" and "uncertainty" mean other things too.
_ERROR_NAME = (
    r"(err|error|noise|measurement)(sd|std|stdev|stddev|sigma)|(sd|std|sigma)(err|error)"
    r"|standard(error|uncertainty)|(measurement|observation|obs)error(sd)?"
)
DAY_OF_YEAR_NAMES = ("doy", "dayofyear", "yday", "jday", "julianday")
WEEK_NAMES = ("week", "isoweek", "weekofyear", "kw")
QUARTER_NAMES = ("quarter", "qtr", "quartal")
_PROJECTED = r"((point|utm|coord|proj|pos|site|station|epsg|etrs|lambert|lv|k?m|[0-9]+n?) ?)+"
# Two roles, the words for each, and what else their names may hold.
_COORDINATE_PAIRS: list[tuple[Role, Role, str, str, str]] = [
    ("lon", "lat", "longitude|long?|lng", "latitude|lat", ".*"),
    ("x", "y", "easting", "northing", ".*"),
    ("x", "y", "x|e|east", "y|n|north", _PROJECTED),
]
_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]\s*([^()\[\]]+?)\s*[)\]]")


def split_unit(name: str) -> tuple[str, str]:
    """Split a name from the unit in brackets after it.

    >>> split_unit("PM10 (µg/m³)"), split_unit("ozone")
    (('PM10', 'µg/m³'), ('ozone', ''))
    """
    match = _WITH_UNIT.fullmatch(name)
    return (match[1], match[2]) if match else (name, "")


def normalised_name(name: str) -> str:
    """A name without its unit, case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", split_unit(name)[0]).casefold()
    return "".join(letter for letter in letters if letter.isalnum())


def is_known_name(name: str) -> bool:
    """Whether a cell reads like the name of a column with a role."""
    return normalised_name(name) in _ALL_KNOWN_NAMES


def is_metadata_column(name: str) -> bool:
    """Whether a column holds codes, flags or counts of records."""
    return bool(_METADATA_COLUMN.search(spaced_name(name)))


def is_error_name(name: str, others: Collection[str] = ()) -> bool:
    """Whether a name plainly means a standard error, in general or of one of the `others`.

    >>> is_error_name("error_sd"), is_error_name("no2_se", ["NO2"]), is_error_name("Se", ["Zn"])
    (True, True, False)
    """
    owner = variable_in(name, others)
    if owner is None:
        return bool(re.fullmatch(_ERROR_NAME, normalised_name(name)))
    rest = normalised_name(name).replace(normalised_name(owner), "", 1)
    return bool(re.fullmatch(f"se|{_ERROR_NAME}", rest) or is_error_name(name))


def errors_for(
    variable: str, errors: Collection[str], variables: Collection[str], given: Collection[str]
) -> str | None:
    """Which of the columns of `errors` belongs to one of several `variables`.

    One that is named after another variable does not. One that was `given` its role comes first,
    and then one that is named after this variable.

    >>> errors_for("no2", ["o3_se", "error_sd", "no2_se"], ["no2", "o3"], ())
    'no2_se'
    """
    owners = {name: variable_in(name, variables) for name in errors}
    own = (name for name, owner in owners.items() if owner in (variable, None))
    return min(own, key=lambda name: (name not in given, owners[name] is None), default=None)


def variable_in(name: str, variables: Collection[str]) -> str | None:
    """The variable whose name, as whole words, makes up the longest part of a column's name."""
    words = f" {spaced_name(split_unit(name)[0])} "
    found = (v for v in variables if v != name and f" {spaced_name(split_unit(v)[0])} " in words)
    return max(found, key=lambda variable: len(split_unit(variable)[0]), default=None)


def coordinate_pair(names: Collection[str]) -> dict[str, Role]:
    """Two names that are alike but for a word such as "lon" in one and "lat" in the other.

    >>> coordinate_pair(["dec_lat_va", "dec_long_va", "long_term"])
    {'dec_long_va': 'lon', 'dec_lat_va': 'lat'}
    """
    spaced = {name: spaced_name(split_unit(name)[0]) for name in names}
    for first, second, *words, allowed in _COORDINATE_PAIRS:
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


def spaced_name(name: str) -> str:
    """A name as lower-case words with single spaces."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).casefold().strip()


def file_stem(file_name: str) -> str:
    """A file's name without folders and extension."""
    name = file_name.replace("\\", "/").rpartition("/")[2]
    while name.lower().endswith(DATA_SUFFIXES):
        name = name.rpartition(".")[0]
    return name
