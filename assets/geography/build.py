"""Makes the bundled elevation grid and list of towns. README.md names the three sources.

python assets/geography/build.py Altitude.h5 etopo5.cdf cities.json
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.io import netcdf_file

from engine.geography.elevation import CELLS_PER_DEGREE, LOWEST_M, SEA, STEP_M
from engine.geography.regions import country

HERE = Path(__file__).parent
# GeoNames' codes for parts of towns, and for towns that no longer exist.
NOT_TOWNS = ["PPLX", "PPLH", "PPLQ", "PPLW", "PPLCH"]
MIN_POPULATION = 15_000


def write_elevation(terrain_file: str, etopo_file: str) -> None:
    """The terrain tiles give the rock under the ice sheets, so ETOPO5 gives their surface."""
    with h5py.File(terrain_file) as file:
        codes = file["Altitude"][:]
    etopo = netcdf_file(etopo_file, mmap=False).variables["ROSE"][:0:-1].astype(float)
    etopo = np.roll(etopo, 180 * CELLS_PER_DEGREE, axis=1)
    row, column = np.indices(codes.shape)
    lon, lat = (column + 0.5) / CELLS_PER_DEGREE - 180, 90 - (row + 0.5) / CELLS_PER_DEGREE
    is_ice = ((lat < -63) | country("Greenland").holds(lon, lat)) & (etopo > 0)
    surface = np.round((etopo - LOWEST_M) / STEP_M).clip(0, SEA - 1).astype(np.uint8)
    is_higher = (codes == SEA) | (surface > codes)
    np.savez_compressed(HERE / "elevation.npz", codes=np.where(is_ice & is_higher, surface, codes))


def write_towns(cities_file: str) -> None:
    """The largest come first."""
    cities = pd.read_json(cities_file)
    is_town = ~cities["featureCode"].isin(NOT_TOWNS) & (cities["population"] >= MIN_POPULATION)
    cities = cities[is_town].sort_values("population", ascending=False, kind="stable")
    lon, lat = np.round([place["coordinates"] for place in cities["loc"]], 3).T
    table = cities[["name"]].assign(lon=lon, lat=lat, population=cities["population"])
    state = cities["adminCode"].where(cities["country"] == "US", "")
    table = table.assign(country=cities["country"], state=state)
    table.to_csv(HERE / "towns.csv.gz", index=False, compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    write_elevation(*sys.argv[1:3])
    write_towns(sys.argv[3])
