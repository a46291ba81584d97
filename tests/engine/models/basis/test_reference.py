"""Against SpatioTemporal 1.1.9.1 on the MESA Air data."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engine
from engine.validation.scores import exponentiated
from tests.engine.models.basis import mesa

FIELDS = ["const", "V1", "V2"]


@pytest.fixture(scope="module")
def data(shared):
    return mesa.load(shared)


@pytest.fixture(scope="module")
def reference(shared):
    return lambda name: pd.read_csv(shared / f"reference/mesa_nox/{name}.csv", dtype={"site": str})


@pytest.fixture(scope="module")
def given(reference):
    return mesa.PAPER.replace(fixed=mesa.named(reference("estimates")["par"][-10:]))


@pytest.fixture(scope="module")
def given_fit(data, given):
    return given.fit(data)


@pytest.fixture(scope="module")
def estimated_fit(data):
    return mesa.PAPER.fit(data)


@pytest.fixture(scope="module")
def folds(data):
    return engine.make_folds(data, groups="fold")


@pytest.fixture(scope="module")
def validation(data, folds):
    return engine.cross_validate(data, mesa.PAPER, folds)


@pytest.mark.slow
def test_the_number_of_functions(data, reference):
    found = engine.compare_basis_sizes(data)[["mse", "r2", "aic", "bic"]].to_dataframe()
    assert_allclose(found, reference("basis_cv").iloc[:, 1:], rtol=0.02)


def test_the_smooth_functions(data):
    found = mesa.LEARNED.empirical_fields(data)["functions"]
    for name in FIELDS[1:]:
        assert np.corrcoef(found.sel(field=name), data[name])[0, 1] > 0.9999


def test_empirical_fields(data, reference):
    found, expected = (
        mesa.PAPER.empirical_fields(data),
        reference("empirical_beta").set_index("site"),
    )
    assert_allclose(
        np.vstack([found["beta"], found["standard_error"]]).T, expected.loc[data["site"]]
    )


def test_likelihoods(shared, given_fit, reference):
    expected = json.loads((shared / "reference/mesa_nox/loglik.json").read_text())
    fit = given_fit
    coefficients = dict(
        zip(fit.parameter_table().index[:9], reference("estimates")["par"][:9], strict=True)
    )
    for kind in ("profile", "reml", "full"):
        assert fit.log_likelihood(kind, coefficients) == pytest.approx(
            expected[f"{kind}_at_estimates"], abs=1e-6
        )
    for kind in ("profile", "reml"):
        found = fit.log_likelihood(kind, mesa.named(expected["second_point"]))
        assert found == pytest.approx(expected[f"{kind}_at_second_point"], abs=1e-6)


def test_estimates_and_standard_errors(estimated_fit, reference):
    fit, expected = estimated_fit, reference("estimates")
    value, error = fit.parameter_table()[["value", "standard_error"]].to_numpy(float).T.copy()
    value[9:], error[9:] = np.log(value[9:]), error[9:] / value[9:]
    assert (fit.converged, fit.notes) == (True, ())
    assert fit.objective >= 5748.56
    assert np.all(np.abs(value - expected["par"]) < expected["sd"] / 10)
    assert_allclose(error, expected["sd"], rtol=0.01)


@pytest.mark.parametrize(("kind", "coefficients"), [("p", "known"), ("r", "estimated")])
def test_predictions_and_averages(data, given, reference, kind, coefficients):
    names = {
        **{"mu": "regression", "mu_beta": "with_fields", "mean": "mean", "var": "variance"},
        **{"var_pred": "variance_new", "z_unbiased": "exp_mean", "z_unbiased_mspe": "exp_mspe"},
        **{"z_unbiased_pred": "exp_mean_new", "z_min_mspe": "exp_min_mspe_mean"},
        "z_min_mspe_mspe": "exp_min_mspe",
    }
    fit = given.replace(coefficients=coefficients).fit(data)
    points = fit.components(data, exponentiate=True).to_dataframe(["site", "time"])
    averages = fit.long_term_averages(data, exponentiate=True)
    for found, file in ((points, "predictions"), (averages, "long_term_averages")):
        expected = reference(file).query(f"type == '{kind}'").dropna(axis=1).rename(columns=names)
        columns = expected.columns.intersection(found.columns)
        assert len(columns) >= 4
        assert_allclose(found.loc[expected["site"].unique(), columns], expected[columns], rtol=1e-5)


def test_beta_fields(data, given_fit, reference):
    found, expected = given_fit.beta_fields(data), reference("beta_fields").set_index("site")
    assert_allclose(
        np.vstack([found["mean"], found["variance"]]).T, expected.loc[data["site"]], rtol=1e-5
    )


def test_cross_validation_at_each_fold_s_parameters(data, folds, reference):
    estimates, parts = reference("cv_estimates"), []
    for fold in folds:
        model = mesa.PAPER.replace(fixed=mesa.named(estimates[f"fold.{fold.number}"]))
        parts.append(engine.cross_validate(data, model, [fold]).predictions)
    found = pd.concat(parts).sort_values(["site", "time"])
    expected = reference("cv_predictions").sort_values(["site", "date"])
    assert_allclose(found[["mean", "variance"]], expected[["mean", "var_pred"]], rtol=1e-6)
    assert_allclose(exponentiated(found)["mean"], expected["z_unbiased_pred"], rtol=1e-6)


@pytest.mark.slow
def test_cross_validation_with_refits_on_both_scales(data, folds, validation):
    assert validation.scores["rmse"].item() == pytest.approx(0.316, abs=0.003)
    assert validation.estimates("basis").shape == (10, 19)
    in_ppb = data.assign(value=data["value"].copy(data=np.exp(data["value"].values)))
    scores = engine.cross_validate(in_ppb, mesa.PAPER.replace(transform="log"), folds).scores
    assert scores["rmse"].item() == pytest.approx(16.25, abs=0.15)
    assert scores["crps"].item() == pytest.approx(
        engine.score(exponentiated(validation.predictions))["crps"], rel=1e-3
    )


@pytest.mark.slow
def test_the_paper_s_table_by_stage(data, folds, validation):
    table = mesa.PAPER.stage_scores(data, folds, exponentiate=True)
    assert_allclose(table["rmse"], [25.10, 20.36, 16.26], rtol=0.01)
    assert_allclose(table["r2"], [0.605, 0.740, 0.834], atol=0.005)
    assert_allclose(table["average_rmse"], [16.59, 11.22, 10.38], rtol=0.03)
    assert validation.scores["coverage95"].item() == pytest.approx(0.923, abs=0.003)
    plain = mesa.PAPER.stage_scores(data, folds).loc["mean"]
    assert_allclose(plain[["rmse", "r2"]], validation.scores[["rmse", "r2"]].iloc[0])
    assert_allclose(
        plain[["average_rmse", "average_r2"]], validation.long_term_scores()[["rmse", "r2"]].iloc[0]
    )


def test_the_tutorial_s_model(data):
    fit = mesa.PAPER.replace(covariates=[], residual={}).fit(data)
    assert fit.objective == pytest.approx(5732.202, abs=0.01)


@pytest.mark.slow
def test_learning_the_functions_in_each_fold_costs_accuracy(data, folds):
    result = engine.cross_validate(data, mesa.LEARNED, folds)
    assert result.scores["rmse"].item() == pytest.approx(0.333, abs=0.003)
    assert engine.score(exponentiated(result.predictions))["rmse"] == pytest.approx(17.4, abs=0.15)


@pytest.mark.slow
def test_held_functions_give_the_paper_s_validation_and_say_so(data, folds):
    model = engine.make_model(
        **json.loads(json.dumps(mesa.LEARNED.hold_functions(data).to_settings()))
    )
    result = engine.cross_validate(data, model, folds)
    assert result.scores["rmse"].item() == pytest.approx(0.316, abs=0.003)
    assert "held fixed" in result.notes[0]


@pytest.mark.slow
def test_mcmc_agrees_on_the_well_determined_parameters(estimated_fit, reference):
    chains = estimated_fit.mcmc(2_000, chains=2)
    logs, expected = np.log(chains.settled[:, :, -4:]), reference("mcmc_summary")[-4:]
    assert 0.15 < chains.acceptance_rate < 0.4
    assert np.all(np.abs(logs.mean(axis=(0, 1)) - expected["mean"]) < expected["sd"])
