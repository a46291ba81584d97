"""The models. A new one is a module, and an entry in the list below."""

from engine.models.anomalies.empirical import EmpiricalCovariance
from engine.models.anomalies.model import Anomalies
from engine.models.autoregression.model import VectorAutoregression
from engine.models.basis.model import BasisModel
from engine.models.cokriging.model import Cokriging
from engine.models.contract import Model
from engine.models.ensembles.auto import Auto
from engine.models.ensembles.stack import Stack
from engine.models.glm.model import Gam, Glm
from engine.models.glmm.model import Glmm
from engine.models.kernels.model import InverseDistance, Kernel
from engine.models.kriging import presets
from engine.models.nearest import Nearest
from engine.models.occurrence.model import OccurrenceAmount
from engine.models.registry import MODELS
from engine.models.regression.by_site import SiteRegression
from engine.models.regression.model import Mean, Regression
from engine.models.state_space.model import StateSpace

BUILT_IN: list[type[Model]] = [
    Mean,
    Nearest,
    InverseDistance,
    Kernel,
    Regression,
    Glm,
    Gam,
    Glmm,
    SiteRegression,
    presets.SpatialKriging,
    presets.SeparableKriging,
    presets.ProductSumKriging,
    presets.MetricKriging,
    presets.SumMetricKriging,
    presets.SimpleSumMetricKriging,
    presets.GneitingKriging,
    presets.PorcuKriging,
    presets.IacoCesareKriging,
    Cokriging,
    BasisModel,
    StateSpace,
    Anomalies,
    EmpiricalCovariance,
    VectorAutoregression,
    OccurrenceAmount,
    Stack,
    Auto,
]
MODELS.update({model.preset: model for model in BUILT_IN})
