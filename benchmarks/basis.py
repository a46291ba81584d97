"""The basis-function model, on the MESA data where ``../shared`` has them, and on a campaign."""

import sys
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


def autoregressive(model: BasisModel) -> BasisModel:
    """The same model, with residuals that are correlated in time."""
    return model.replace(residual=model.residual.replace(autoregressive=True))


def accuracy(title: str, data: xr.Dataset, model: BasisModel) -> None:
    """Print the held-out RMSE and 95% coverage, with and without autoregressive residuals."""
    variants = {
        "Independent, held": model,
        "AR(1), held": autoregressive(model).replace(extrapolation="hold"),
        "Independent, forecast": model.replace(extrapolation="forecast"),
        "AR(1), forecast": autoregressive(model),
    }
    schemes = {
        "Sites": engine.Scheme(name="site-folds"),
        "Gaps": engine.Scheme(name="gaps"),
        "Single values": engine.Scheme(name="random"),
        "Forecasts": engine.Scheme(name="forecast"),
    }
    for question, scheme in schemes.items():
        names = list(variants)[:: 1 if scheme.name == "forecast" else 3]
        models = [variants[name].replace(name=name, starts=1) for name in names]
        for name, table in engine.cross_validate(data, models, scheme).predictions_by_model.items():
            scores = engine.score(table)
            print(
                f"| {title} | {question} | {name} | {scores['rmse']:.4g} | "
                f"{scores['coverage95']:.1%} |",
                flush=True,
            )


def main() -> None:
    """Print the time of each step; or with the argument `accuracy`, the held-out scores."""
    if sys.argv[1:] == ["accuracy"]:
        print("| Data | Held out | Residuals, functions | RMSE | Coverage |\n|---|---|---|---|---|")
        if SHARED.is_dir():
            accuracy("MESA", mesa.load(SHARED), mesa.LEARNED.replace(coefficients="estimated"))
        accuracy("German PM10", engine.load("de-pm10"), BasisModel())
        return
    print("| Work | Time |\n|---|---|")
    if SHARED.is_dir():
        data = mesa.load(SHARED)
        fit, folds = mesa.LEARNED.fit(data), engine.make_folds(data, groups="fold")
        report("MESA: one fit with standard errors", lambda: mesa.LEARNED.fit(data))
        report(
            "MESA: ten folds, refitted", lambda: engine.cross_validate(data, mesa.LEARNED, folds)
        )
        report("MESA: 2,500 MCMC draws", lambda: fit.mcmc(2_500, chains=1))
    model, visits, german = BasisModel(), campaign(), engine.load("de-pm10")
    report("Campaign of 300 sites and 280 times: one fit", lambda: model.fit(visits), 1)
    report("German PM10: one fit", lambda: model.fit(german))
    report("German PM10: one fit with AR(1) residuals", lambda: autoregressive(model).fit(german))


if __name__ == "__main__":
    main()
