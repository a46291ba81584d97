"""The usual names of columns, and the units that a name may carry."""

import re
import unicodedata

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
    "year": "year yr yyyy jahr ano annee",
    "month": "month mon mo monat mes mois",
    "day": "day dy dd dayofmonth doy dayofyear yday tag dia jour",
    "hour": "hour hr hh stunde",
    "minute": "minute",
    "lon": "longitude lon long lng sitelongitude stationlongitude decimallongitude londd londeg "
    "longitud lange laenge langengrad",
    "lat": "latitude lat sitelatitude stationlatitude decimallatitude latdd latdeg latitud breite "
    "breitengrad",
    "x": "x xkm xm easting eastingm eastingkm east utmx xutm utmeasting xcoord coordx xcoordinate "
    "coordsx1 rechtswert",
    "y": "y ykm ym northing northingm northingkm north utmy yutm utmnorthing ycoord coordy "
    "ycoordinate coordsx2 hochwert",
    "value": "value values concentration arithmeticmean samplemeasurement measurement observation "
    "obs result reading wert valor",
    "parameter": "parameter parametername variable pollutant airpollutant element species "
    "component",
    "unit": "unit units unitsofmeasure unitofmeasurement uom einheit",
    "validity": "validity",
}
USUAL_NAMES = {role: names.split() for role, names in _NAMES.items()}
_ALL = {name for names in USUAL_NAMES.values() for name in names}
# Numbers that describe a record rather than measure anything.
_BOOKKEEPING = re.compile(
    r"(^| )(id|code|fips|poc|flags?|status|attributes|verification|qc|qa|aqi|zip)( |$)"
    r"|(obs|observation) (count|percent)|percent complete|data ?capture|^(index|row|unnamed.*)$"
)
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


def stem(file_name: str) -> str:
    """A file's name without folders and extension."""
    name = file_name.replace("\\", "/").rpartition("/")[2]
    while name.lower().endswith(DATA_SUFFIXES):
        name = name.rpartition(".")[0]
    return name
