from .analysis.checks import Check, Remedy, check_data
from .analysis.request import Question
from .analysis.run import Analysis, analyse
from .analysis.standards import Standard, standards_for
from .covariance.empirical.anisotropy import linear_anisotropy
from .covariance.empirical.cross import cross_variogram
from .covariance.empirical.directions import (
    cross_correlations,
    variogram_cloud,
    variogram_map,
)
from .covariance.empirical.variogram import Bins, SampleVariogram, sample_variogram
from .covariance.families.classical import (
    Covariance,
    Metric,
    ProductSum,
    Separable,
    SimpleSumMetric,
    Spatial,
    SumMetric,
)
from .covariance.families.geometry import Geometry
from .covariance.families.nonseparable import Gneiting, IacoCesare, Porcu
from .covariance.families.shapes import Component, Shape, Structure
from .covariance.least_squares.comparisons import anisotropy_estimates, shape_table
from .covariance.least_squares.fit import (
    ShapeChoice,
    VariogramFit,
    fit_variogram,
    weighted_mse,
)
from .covariance.least_squares.weights import Weighting
from .covariance.likelihood.wald import WaldTest
from .data.dataset import make_dataset
from .data.edits import Aggregate, Edit, Exclude, Subset
from .data.points import Observations, Points, ReferenceFrame
from .data.space.geometry import Sites
from .data.summary import extreme_values, summarise, summarise_sites
from .data.time.steps import Step
from .data.transforms import Transform
from .data.units import Parameter, Units
from .errors import AmbiguityError, ClusterError, FitError, InputError, KrigeboardError
from .explore.autocorrelation import autocorrelation
from .explore.dependence import Dependence, DependenceStatistic, dependence_tests
from .explore.eofs import eofs
from .explore.patterns import Baseline, Cycle, anomalies, cycle
from .folds.fold import Fold
from .folds.given import add_holdout
from .folds.making import make_folds
from .folds.scheme import Scheme
from .geography.elevation import ELEVATION, elevation_at
from .geography.regions import Region
from .io.area_targets import make_areas
from .io.formats.gis.region_files import read_region
from .io.inputs import Input
from .io.load import load, load_holdout
from .io.options import ReadOptions, Role
from .io.sources import Source
from .io.target_files import with_covariates
from .io.writing.predictions import write_predictions
from .mapping.aggregates.area_means import predict_areas
from .mapping.aggregates.change import predict_change
from .mapping.design.network import design_network
from .mapping.design.result import NetworkDesign
from .mapping.fitting import fit_for_targets
from .mapping.gaps import fill_gaps
from .mapping.grids import make_grid
from .mapping.places import make_targets
from .mapping.predictor import predict
from .models.basis.estimation.mcmc import Chains
from .models.basis.fit import BasisFit
from .models.batch import BatchPredictor
from .models.contract import Fit, Model
from .models.distributions import Distribution, MeanOnly, Normal
from .models.ensembles.stack import StackFit
from .models.glm.fit import GlmFit
from .models.kernels.model import KernelFit
from .models.kriging.fit import KrigingFit
from .models.prediction import Prediction
from .models.refinements import Refinement, SearchSpace
from .models.registry import MODELS, make_model, read_model
from .models.regression.by_site import SiteRegressionFit
from .models.regression.fit import RegressionFit
from .models.residuals import Residuals
from .models.state_space.fit import StateSpaceFit
from .parallel.cluster import Cluster
from .settings import Settings
from .study.files import open_study, save_study
from .study.script import as_code
from .study.study import Estimates, Origin, Story, Study
from .trend.site_regressions import compare_basis_sizes
from .validation.comparison import Comparison
from .validation.residuals import residuals
from .validation.results import Validation
from .validation.runner import cross_validate, plan_validation, stream_validation
from .validation.scores import score
from .validation.setup import ValidationSetup
from .validation.tasks import FoldResult
from .validation.verdict import Verdict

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
