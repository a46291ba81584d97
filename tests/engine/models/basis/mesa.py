"""The model of section 4.4 of Lindström and others, and its parameters under our names."""

import numpy as np

import engine

LAND_USE = ["log10.m.to.a1", "s2000.pop.div.10000", "km.to.coast"]
LEARNED = engine.make_model(
    "basis",
    covariates=["caline"],
    fields={"const": {"covariates": LAND_USE, "nugget": False}},
    field={"covariates": ["km.to.coast"], "nugget": False},
    residual={"nugget_covariates": ["type"]},
    coefficients="known",
)
PAPER = LEARNED.replace(functions=0, own_functions=["V1", "V2"])
COVARIANCE_NAMES = [
    *(
        f"{field}.{kind}"
        for field in ("const", "V1", "V2", "residual")
        for kind in ("range", "sill")
    ),
    *["residual.nugget", "residual.nugget.type = FIXED"],
]


def load(shared):
    """The MESA data, with the paper's temporal functions and folds as covariates."""
    extras = [
        shared / "reference/mesa_nox" / name for name in ("temporal_basis.csv", "cv_folds.csv")
    ]
    return engine.load(shared / "data/mesa_nox", *extras, variable="log_nox")


def named(logarithms):
    return dict(zip(COVARIANCE_NAMES, np.exp(logarithms).tolist(), strict=True))
