"""The bundled example data sets. Their credits are in ``data/README.md``."""

from dataclasses import dataclass

from engine.io.options import ReadOptions


@dataclass(frozen=True)
class Example:
    """A bundled data set: its title, and the reading options that its files need."""

    title: str
    options: ReadOptions


EXAMPLES = {
    "de-pm10": Example(
        "Daily PM10, rural Germany, 2005", ReadOptions(units="µg/m³", crs="EPSG:32632")
    ),
    "irish-wind": Example("Daily wind, Ireland, 1961–1978", ReadOptions(units="knots")),
    "midwest-ozone": Example("Daily ozone, US Midwest, 1987", ReadOptions(units="ppb")),
    "synthetic-counts": Example("Yearly counts, 50 sites (synthetic)", ReadOptions()),
    "synthetic-grid": Example("Monthly anomalies on a grid (synthetic)", ReadOptions(units="°C")),
}
