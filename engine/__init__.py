"""Krigeboard's statistics. The names listed here are the public API; see docs/reference."""

from engine.analysis.checks import Check, Remedy, check_data
from engine.analysis.request import Question
from engine.analysis.run import Analysis, analyse
from engine.analysis.standards import Standard, standards_for
from engine.covariance.empirical.anisotropy import linear_anisotropy
from engine.covariance.empirical.cross import cross_variogram
from engine.covariance.empirical.directions import (
    cross_correlations,
    variogram_cloud,
    variogram_map,
)
from engine.covariance.empirical.variogram import Bins, SampleVariogram, sample_variogram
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
from engine.covariance.families.shapes import Component, Shape, Structure
from engine.covariance.least_squares.comparisons import anisotropy_estimates, shape_table
from engine.covariance.least_squares.fit import (
    ShapeChoice,
    VariogramFit,
    fit_variogram,
    weighted_mse,
)
from engine.covariance.least_squares.weights import Weighting
from engine.covariance.likelihood.wald import WaldTest
from engine.data.dataset import make_dataset
from engine.data.edits import Aggregate, Edit, Exclude, Subset
from engine.data.points import Observations, Points, ReferenceFrame
from engine.data.space.geometry import Sites
from engine.data.summary import extreme_values, summarise, summarise_sites
from engine.data.time.steps import Step
from engine.data.transforms import Transform
from engine.data.units import Parameter, Units
from engine.errors import AmbiguityError, ClusterError, FitError, InputError, KrigeboardError
from engine.explore.autocorrelation import autocorrelation
from engine.explore.dependence import Dependence, DependenceStatistic, dependence_tests
from engine.explore.eofs import eofs
from engine.explore.patterns import Baseline, Cycle, anomalies, cycle
from engine.folds.fold import Fold
from engine.folds.given import add_holdout
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme
from engine.geography.elevation import ELEVATION, elevation_at
from engine.geography.regions import Region
from engine.io.area_targets import make_areas
from engine.io.formats.gis.region_files import read_region
from engine.io.inputs import Input
from engine.io.load import load, load_holdout
from engine.io.options import ReadOptions, Role
from engine.io.sources import Source
from engine.io.target_files import with_covariates
from engine.io.writing.predictions import write_predictions
from engine.mapping.aggregates.area_means import predict_areas
from engine.mapping.aggregates.change import predict_change
from engine.mapping.design.network import design_network
from engine.mapping.design.result import NetworkDesign
from engine.mapping.fitting import fit_for_targets
from engine.mapping.gaps import fill_gaps
from engine.mapping.grids import make_grid
from engine.mapping.places import make_targets
from engine.mapping.predictor import predict
from engine.models.basis.estimation.mcmc import Chains
from engine.models.basis.fit import BasisFit
from engine.models.batch import BatchPredictor
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly, Normal
from engine.models.ensembles.stack import StackFit
from engine.models.glm.fit import GlmFit
from engine.models.kernels.model import KernelFit
from engine.models.kriging.fit import KrigingFit
from engine.models.prediction import Prediction
from engine.models.refinements import Refinement, SearchSpace
from engine.models.registry import MODELS, make_model, read_model
from engine.models.regression.by_site import SiteRegressionFit
from engine.models.regression.fit import RegressionFit
from engine.models.residuals import Residuals
from engine.models.state_space.fit import StateSpaceFit
from engine.parallel.cluster import Cluster
from engine.settings import Settings
from engine.study.files import open_study, save_study
from engine.study.script import as_code
from engine.study.study import Estimates, Origin, Story, Study
from engine.trend.site_regressions import compare_basis_sizes
from engine.validation.comparison import Comparison
from engine.validation.residuals import residuals
from engine.validation.results import Validation
from engine.validation.runner import cross_validate, plan_validation, stream_validation
from engine.validation.scores import score
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import FoldResult
from engine.validation.verdict import Verdict

__all__ = [
    "ELEVATION",
    "MODELS",
    "Aggregate",
    "AmbiguityError",
    "Analysis",
    "Baseline",
    "BasisFit",
    "BatchPredictor",
    "Bins",
    "Chains",
    "Check",
    "Cluster",
    "ClusterError",
    "Comparison",
    "Component",
    "Covariance",
    "Cycle",
    "Dependence",
    "DependenceStatistic",
    "Distribution",
    "Edit",
    "Estimates",
    "Exclude",
    "Fit",
    "FitError",
    "Fold",
    "FoldResult",
    "Geometry",
    "GlmFit",
    "Gneiting",
    "IacoCesare",
    "Input",
    "InputError",
    "KernelFit",
    "KrigeboardError",
    "KrigingFit",
    "MeanOnly",
    "Metric",
    "Model",
    "NetworkDesign",
    "Normal",
    "Observations",
    "Origin",
    "Parameter",
    "Points",
    "Porcu",
    "Prediction",
    "ProductSum",
    "Question",
    "ReadOptions",
    "ReferenceFrame",
    "Refinement",
    "Region",
    "RegressionFit",
    "Remedy",
    "Residuals",
    "Role",
    "SampleVariogram",
    "Scheme",
    "SearchSpace",
    "Separable",
    "Settings",
    "Shape",
    "ShapeChoice",
    "SimpleSumMetric",
    "SiteRegressionFit",
    "Sites",
    "Source",
    "Spatial",
    "StackFit",
    "Standard",
    "StateSpaceFit",
    "Step",
    "Story",
    "Structure",
    "Study",
    "Subset",
    "SumMetric",
    "Transform",
    "Units",
    "Validation",
    "ValidationSetup",
    "VariogramFit",
    "Verdict",
    "WaldTest",
    "Weighting",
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
    "cross_variogram",
    "cycle",
    "dependence_tests",
    "design_network",
    "elevation_at",
    "eofs",
    "extreme_values",
    "fill_gaps",
    "fit_for_targets",
    "fit_variogram",
    "linear_anisotropy",
    "load",
    "load_holdout",
    "make_areas",
    "make_dataset",
    "make_folds",
    "make_grid",
    "make_model",
    "make_targets",
    "open_study",
    "plan_validation",
    "predict",
    "predict_areas",
    "predict_change",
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
