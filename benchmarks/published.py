"""The automatic search under the protocols of published studies, on the data in ../shared."""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import engine
from benchmarks.datasets import SHARED, load


def _validated(data: xr.Dataset, folds: list[engine.Fold]) -> tuple[engine.Validation, str]:
    validation = engine.cross_validate(data, "auto", folds)
    row = validation.scores.iloc[0]
    return (
        validation,
        f"RMSE {row['rmse']:.4g}, CRPS {row['crps']:.3g}, coverage {row['coverage95']:.1%}",
    )


def catalonia_rain() -> str:
    """The authors' five folds of sites."""
    data = load("catalonia_rain")
    validation, scores = _validated(data, engine.make_folds(data, "own", groups="fold"))
    dry = np.concatenate([r.distribution.cdf(0 * r.distribution.mean) for r in validation.results])
    wet = (validation.predictions["observed"] > 0).mean()
    return f"{scores}, wet days {1 - dry.mean():.1%} stated and {wet:.1%} real"


def croatia_temperature() -> str:
    """The authors' ten folds of sites."""
    data = load("croatia_temperature")
    return _validated(data, engine.make_folds(data, "own", groups="fold"))[1]


def ny_ozone() -> str:
    """Fit to 20 sites and predict 8, with the weather at all of them."""
    data = engine.load(SHARED / "ny_ozone", variable="o3")
    folds = engine.make_folds(data, "own", groups="fold")
    return _validated(data, [min(folds, key=lambda fold: len(fold.sites))])[1]


def beijing_pm25() -> str:
    """Fill the masked record, and score the values that the mask hid."""
    data = engine.load(SHARED / "beijing_pm25" / "masked")
    truth = pd.read_csv(SHARED / "beijing_pm25" / "truth.csv", parse_dates=["time"])
    filled = engine.fill_gaps(engine.make_model("auto", scheme="gaps").fit(data), data)
    found = filled.sel({axis: xr.DataArray(truth[axis].to_numpy()) for axis in ("time", "site")})
    observed = truth["pm25"].to_numpy()
    inside = (found["lower95"].values <= observed) & (observed <= found["upper95"].values)
    return (
        f"MAE {np.abs(found['value'].values - observed).mean():.2f}, coverage {inside.mean():.1%}"
    )


def meuse() -> str:
    """The logarithm of zinc, with each site left out and the search's choice kept."""
    table = pd.read_csv(next((SHARED / "meuse").glob("*.csv")))
    table = table[["x", "y"]].assign(log_zinc=np.log(table["zinc"]))
    data = engine.load(table, variable="log_zinc")
    row = engine.cross_validate(data, "auto", "site", refit=False).scores.iloc[0]
    return f"RMSE {row['rmse']:.4g}, coverage {row['coverage95']:.1%}"


STUDIES: dict[str, Callable[[], str]] = {
    study.__name__: study
    for study in (catalonia_rain, croatia_temperature, ny_ozone, beijing_pm25, meuse)
}


def main() -> None:
    """Print a line for each study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=", ".join(STUDIES))
    names = parser.parse_args().names
    if unknown := set(names) - set(STUDIES):
        parser.error(f"there is no data set {', '.join(sorted(unknown))}")
    if not SHARED.is_dir():
        parser.error("the data are in ../shared, which is absent")
    for name in names or STUDIES:
        print(f"{name}: {STUDIES[name]()}", flush=True)


if __name__ == "__main__":
    main()
