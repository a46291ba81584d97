"""The basis-function model, on the MESA data where ``../shared`` has them, and on a campaign."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import engine
from benchmarks.timing import report
from engine.models.basis.model import BasisModel
from tests.engine.models.basis import mesa

SHARED = Path(__file__).resolve().parents[2] / "shared"


def campaign(sites: int = 300, times: int = 280, fixed_sites: int = 20) -> xr.Dataset:
    """A few monitors that run throughout, and many homes that are visited two or three times."""
    random = np.random.default_rng(0)
    places = pd.DataFrame(random.uniform(0, 80, (sites, 2)), columns=["x", "y"])
    frame = engine.make_dataset(random.normal(4, 1, (times, sites)), range(times), places)
    fields = ("const", "sin1", "cos1", "residual")
    fixed = {
        f"{f}.{k}": v for f in fields for k, v in {"range": 20, "sill": 0.1, "nugget": 0.01}.items()
    }
    source = BasisModel(functions=0, harmonics=1, period=26, fixed=fixed)
    values = source.fit(frame).simulate(frame).values[0]
    visits = np.where(np.arange(sites) < fixed_sites, times, random.integers(2, 4, sites))
    seen = random.random((times, sites)).argsort(axis=0) < visits
    return frame.assign(value=frame["value"].copy(data=np.where(seen, values, np.nan)))


def main() -> None:
    """Print the time of each step."""
    print("| Work | Time |\n|---|---|")
    if SHARED.is_dir():
        data = mesa.load(SHARED)
        fit, folds = mesa.LEARNED.fit(data), engine.make_folds(data, groups="fold")
        report("MESA: one fit with standard errors", lambda: mesa.LEARNED.fit(data))
        report(
            "MESA: ten folds, refitted", lambda: engine.cross_validate(data, mesa.LEARNED, folds)
        )
        report("MESA: 2,500 MCMC draws", lambda: fit.mcmc(2_500, chains=1))
    model, visits, german = engine.make_model("basis"), campaign(), engine.load("de-pm10")
    report("Campaign of 300 sites and 280 times: one fit", lambda: model.fit(visits), 1)
    report("German PM10: one fit", lambda: model.fit(german))


if __name__ == "__main__":
    main()
