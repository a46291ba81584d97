"""The main jobs on the German PM10 data, each beside a peer that does the same work."""

import argparse

import xarray as xr

import engine
from benchmarks.peers import beside_gstat, beside_pypi
from benchmarks.peers.clock import timed
from benchmarks.peers.table import HEADER, duration, line
from benchmarks.peers.values import extent, first_days

COMPARISONS = {
    "variogram": beside_gstat.variogram,
    "fits": beside_gstat.fits,
    "leave-site-out": beside_gstat.leave_site_out,
    "refitted": None,
    "gpboost": beside_pypi.gpboost,
    "gstools": beside_pypi.gstools,
    "scikit-gstat": beside_pypi.scikit_gstat,
    "pykrige": beside_pypi.pykrige,
}
_QUICK_DAYS = 14


def refitted(data: xr.Dataset) -> str:
    """The line for the one job that no peer offers."""
    engine.cross_validate(data, "sum-metric", engine.make_folds(data, "site")[:2])
    seconds, result = timed(lambda: engine.cross_validate(data, "sum-metric"), 1, warm=False)
    scores = result.scores.iloc[0]
    return line(
        "Leave-site-out, sum-metric, refitted in each fold",
        "none offers it",
        "",
        duration(seconds),
        "",
        f"{scores['failed']:.0f} predictions failed, RMSE {scores['rmse']:.3f}",
    )


def main() -> None:
    """Print the table, a row at a time."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.core", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only two weeks of data")
    parser.add_argument(
        "--rows", nargs="+", choices=list(COMPARISONS), default=COMPARISONS, help="only these rows"
    )
    options = parser.parse_args()
    data = engine.load("de-pm10")
    if options.quick:
        data = first_days(data, _QUICK_DAYS)
    print(f"On `de-pm10`: {extent(data)}.\n\n{HEADER}", flush=True)
    for name in options.rows:
        make = COMPARISONS[name]
        print(make(data).compare() if make else refitted(data), flush=True)


if __name__ == "__main__":
    main()
