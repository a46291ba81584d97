"""A small study with one of everything, and a comparison that misses nothing."""

from dataclasses import fields

import numpy as np
import pandas as pd
import xarray as xr

import engine
from engine import Fold, FoldResult, Scheme, Study, Validation
from engine.covariance.empirical.variogram import Bins
from engine.data.records import record_attributes
from engine.data.units import Parameter
from engine.io.options import ReadOptions
from engine.models import distributions as kinds
from engine.study.study import Estimates, Origin, Story
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import summary_columns

NAN, INF = np.nan, np.inf
PARAMETERS = (
    Parameter("range", "Range", 12.5, "km", 0.5, (11.0, INF)),
    Parameter("shape", "Shape", "nan"),
    Parameter("sill", "Sill", NAN, "(µg/m³)²"),
)


def measurements():
    days = np.array(["2004-02-26", "2004-02-27", "2004-02-28", "2004-03-01", "2004-03-02"], "M8[s]")
    sites = pd.DataFrame(
        {
            "lon": [7.0, 8.0, 9.0, 7.5, 8.5],
            "lat": [50.0, 51.0, 50.5, 52.0, 51.5],
            "land use/cover": ["", "007", "Wald ü", "", "a\0"],
            "height": [10, NAN, 30, 40, 50],
        },
        index=["007", "7", "Köln/Süd ", "x", "東京"],
    )
    values = np.arange(1.0, 26).reshape(5, 5)
    values[1, 1] = NAN
    rain = np.array([0.5, 1.0, 2.0, 3.0, 4.0, INF])
    data = engine.make_dataset(
        values,
        days,
        sites,
        variable="PM₁₀",
        units="µg/m³",
        covariates={"rain": ("time", rain[:5])},
        calendar="noleap",
        warnings=["Merged 2 values."],
    )
    data["rain"].attrs = record_attributes(np.append(days, days[-1] + 86_400), rain)
    return data.assign_coords(is_held_out=(("time", "site"), values > 23))


def validation_of(data):
    """Each family of distributions once, and the last model's last fold still to do."""
    scheme = Scheme(name="gaps", folds=3, seed=7, gap_length=2)
    folds = [
        Fold(1, np.array([0]), np.array([0, 4]), scheme=scheme),
        Fold(2, np.array([2, 3]), np.array([10, 11]), origin=1, scheme=scheme),
        Fold(5, np.array([1]), buffer=np.array([2]), scheme=scheme),
    ]
    two, three = np.array([2.0, 4.0]), np.array([3.0, 12.0, 15.0])
    found = {
        "a/b": [kinds.MeanOnly(np.array([2, NAN])), kinds.Normal(6 * two, two)],
        "Ünï": [kinds.Student(two, two / 2, two + 3), kinds.LogNormal(two, two / 8, 1.5)],
        "mean": [kinds.Counts(two, np.array([3, 1e8])), kinds.Binomial(two + 20, two / 8)],
    }
    found["a/b"] += [kinds.PowerNormal(three, three / 3, 0.5, 1.0)]
    found["Ünï"] += [kinds.Gamma(three, three + 1)]
    setup, results = ValidationSetup(data, folds), []
    for name, own in found.items():
        for fold, distribution in zip(folds, own, strict=False):
            observed = setup.values["observed"].to_numpy()[setup.rows_of[fold.number]]
            columns = summary_columns(distribution, observed, fold.number)
            remarks = [("No neighbour.",), ("At its bound.",), PARAMETERS] * (not results)
            results.append(FoldResult(name, fold.number, distribution, columns, 0.25, *remarks))
    models = {name: engine.make_model("mean", name=name) for name in found}
    return Validation(setup, models, False, tuple(results), {"basis": "It needs more times."})


def full_study():
    original = measurements()
    edits = (
        engine.Subset(end="2004-03-01", attribute="lon", low=0.0),
        engine.Exclude(sites=("x",), values=(("007", "2004-03-01"),)),
        engine.Aggregate(step="1 day", statistic="max", completeness=0.5),
    )
    data = edits[2].apply(edits[1].apply(edits[0].apply(original)))
    validation = validation_of(data)
    cells = {"site": ["0", "1"], "time": [1.5], "row": ("site", [0, 1]), "limit": 50.0}
    surface = xr.Dataset(
        {"mean": (("time", "site"), np.float32([[1.5, NAN]])), "far": ("site", [False, True])},
        cells,
        {"model": "Ünï", "cell_size": 10.0},
    )
    whole = ValidationSetup(original, [Fold(1, np.array([3]), scheme=Scheme(name="holdout"))])
    return Study(
        data=data,
        source="Messungen.csv",
        exclusions=tuple(map(str, edits)),
        models={**validation.models, "near": engine.make_model("idw", name="near", power=3)},
        estimates={
            "Ünï": Estimates(PARAMETERS, -INF, "log-likelihood", {"aic": 3.5}, False, ("!",))
        },
        validation=validation,
        surface=surface,
        story=Story(
            title="<Air>", notes="Line\n“two”", hidden_slides=("map",), score="crps", limit=50
        ),
        original=original,
        edits=edits,
        origin=Origin(
            files=("Messungen.csv",),
            sites="Orte.csv",
            holdout=("later.csv",),
            options=ReadOptions(decimal="comma", missing=("-99",), columns={"Ort": "site"}),
        ),
        ticked=("a/b", "near"),
        scheme=Scheme(name="blocks", folds=4, buffer=25),
        refit=False,
        bins=Bins(width=20, max_lag=2),
        variogram_model=engine.make_model("metric", neighbours=20),
        stale=Validation(whole, {"mean": engine.make_model("mean", name="mean")}),
    )


def assert_same(first, second):
    """Through data sets, records and arrays, with NaN equal to NaN."""
    assert type(first) is type(second) or np.isscalar(first)
    if isinstance(first, xr.Dataset):
        xr.testing.assert_identical(first, second)
        assert list(first.data_vars) == list(second.data_vars)
        kept = [name for name in first.variables if first[name].dtype.kind != "U"]
        assert [first[name].dtype for name in kept] == [second[name].dtype for name in kept]
    elif hasattr(first, "__dataclass_fields__"):
        for field in fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(list(first.values()), list(second.values()))
    elif isinstance(first, list | tuple):
        for ours, theirs in zip(first, second, strict=True):
            assert_same(ours, theirs)
    elif isinstance(first, np.ndarray | float):
        np.testing.assert_array_equal(first, second)
    else:
        assert first == second
