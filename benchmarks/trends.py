"""Regressions and kernel predictors, on the NOAA and SST data in ../shared."""

from pathlib import Path

import engine
from benchmarks.timing import report
from tests.engine.trend import book

SHARED = Path(__file__).resolve().parents[2] / "shared"


def main() -> None:
    """Print the time of each fit."""
    if not (SHARED / "data").is_dir():
        raise SystemExit("The folder ../shared, with the NOAA and SST data, is absent.")
    july, sst = book.noaa(SHARED), book.sst(SHARED)
    data, past = book.without_14_july(july), sst.sel(time=slice(None, "1997-04"))
    gls, subsets = (
        book.regression(covariance=book.CORRELATION),
        book.regression(selection="best-subset"),
    )
    by_pixel = engine.make_model("site-regression", lags=[6])
    october = sst.sel(time=slice("1997-10", "1997-10"))
    print("| Work | Time |\n|---|---|")
    report("OLS, 3,989 values, 18 terms", lambda: book.regression().fit(data))
    report("Exact GLS, the same", lambda: gls.fit(data))
    report("Best subset of the 18 terms", lambda: subsets.fit(data))
    report("Gaussian kernel, tuned", lambda: engine.make_model("kernel").fit(july))
    report("2,261 pixels, fit and forecast", lambda: by_pixel.fit(past).predict(october))


if __name__ == "__main__":
    main()
