"""Krigeboard's statistics. The names listed here are the public API; see ``docs/python.md``."""

from engine.analysis.checks import Check, Remedy, check_data
from engine.analysis.run import Analysis, analyse
from engine.analysis.standards import Standard, standards_for
from engine.covariance.empirical.anisotropy import linear_anisotropy
from engine.covariance.empirical.directions import (
    cross_correlations,
    variogram_cloud,
    variogram_map,
)
from engine.covariance.empirical.variogram import SampleVariogram, sample_variogram
from engine.covariance.families.classical import (
    Covariance,
    Metric,
    ProductSum,
    Separable,
    SimpleSumMetric,
    Spatial,
    SumMetric,
)
from engine.covariance.families.geometry import Geometry
from engine.covariance.families.nonseparable import Gneiting, IacoCesare, Porcu
from engine.covariance.families.shapes import Component, Structure
from engine.covariance.least_squares.comparisons import anisotropy_estimates, shape_table
from engine.covariance.least_squares.fit import VariogramFit, fit_variogram, weighted_mse
from engine.covariance.likelihood.wald import WaldTest
from engine.data.dataset import make_dataset
from engine.data.edits import Aggregate, Exclude, Subset
from engine.data.points import Observations
from engine.data.summary import extreme_values, summarise, summarise_sites
from engine.data.transforms import Transform
from engine.data.units import Parameter
from engine.errors import AmbiguityError, ClusterError, FitError, InputError, KrigeboardError
from engine.explore.autocorrelation import autocorrelation
from engine.explore.dependence import Dependence, dependence_tests
from engine.explore.eofs import eofs
from engine.explore.patterns import anomalies, cycle
from engine.folds.fold import Fold
from engine.folds.given import add_holdout
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme
from engine.geography.elevation import ELEVATION, elevation_at
from engine.io.formats.geojson import read_region
from engine.io.load import load, load_holdout
from engine.io.target_files import with_covariates
from engine.io.writing.predictions import write_predictions
from engine.mapping.fitting import fit_for_targets
from engine.mapping.gaps import fill_gaps
from engine.mapping.grids import make_grid
from engine.mapping.places import make_targets
from engine.mapping.predictor import predict
from engine.models.basis.fit import BasisFit
from engine.models.basis.mcmc import Chains
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly, Normal
from engine.models.ensembles.stack import StackFit
from engine.models.glm.fit import GlmFit
from engine.models.kernels.model import KernelFit
from engine.models.kriging.fit import KrigingFit
from engine.models.prediction import Prediction
from engine.models.registry import MODELS, make_model, read_model
from engine.models.regression.by_site import SiteRegressionFit
from engine.models.regression.fit import RegressionFit
from engine.models.state_space.fit import StateSpaceFit
from engine.parallel.cluster import Cluster
from engine.study.files import open_study, save_study
from engine.study.script import as_code
from engine.study.study import Study
from engine.trend.site_regressions import compare_basis_sizes
from engine.validation.comparison import Comparison
from engine.validation.residuals import residuals
from engine.validation.results import Validation
from engine.validation.runner import cross_validate, plan_validation, stream_validation
from engine.validation.scores import score
from engine.validation.tasks import FoldResult
from engine.validation.verdict import Verdict

__all__ = [
    "ELEVATION",
    "MODELS",
    "Aggregate",
    "AmbiguityError",
    "Analysis",
    "BasisFit",
    "Chains",
    "Check",
    "Cluster",
    "ClusterError",
    "Comparison",
    "Component",
    "Covariance",
    "Dependence",
    "Distribution",
    "Exclude",
    "Fit",
    "FitError",
    "Fold",
    "FoldResult",
    "Geometry",
    "GlmFit",
    "Gneiting",
    "IacoCesare",
    "InputError",
    "KernelFit",
    "KrigeboardError",
    "KrigingFit",
    "MeanOnly",
    "Metric",
    "Model",
    "Normal",
    "Observations",
    "Parameter",
    "Porcu",
    "Prediction",
    "ProductSum",
    "RegressionFit",
    "Remedy",
    "SampleVariogram",
    "Scheme",
    "Separable",
    "SimpleSumMetric",
    "SiteRegressionFit",
    "Spatial",
    "StackFit",
    "Standard",
    "StateSpaceFit",
    "Structure",
    "Study",
    "Subset",
    "SumMetric",
    "Transform",
    "Validation",
    "VariogramFit",
    "Verdict",
    "WaldTest",
    "add_holdout",
    "analyse",
    "anisotropy_estimates",
    "anomalies",
    "as_code",
    "autocorrelation",
    "check_data",
    "compare_basis_sizes",
    "cross_correlations",
    "cross_validate",
    "cycle",
    "dependence_tests",
    "elevation_at",
    "eofs",
    "extreme_values",
    "fill_gaps",
    "fit_for_targets",
    "fit_variogram",
    "linear_anisotropy",
    "load",
    "load_holdout",
    "make_dataset",
    "make_folds",
    "make_grid",
    "make_model",
    "make_targets",
    "open_study",
    "plan_validation",
    "predict",
    "read_model",
    "read_region",
    "residuals",
    "sample_variogram",
    "save_study",
    "score",
    "shape_table",
    "standards_for",
    "stream_validation",
    "summarise",
    "summarise_sites",
    "variogram_cloud",
    "variogram_map",
    "weighted_mse",
    "with_covariates",
    "write_predictions",
]
