"""The settings of the basis-function model and of its fields."""

from typing import Literal, Self

from pydantic import Field, model_validator

from engine.models.contract import Model
from engine.settings import CovariateNames, Settings

FieldShape = Literal["exponential", "gaussian", "cubic", "spherical", "matern", "cauchy", "iid"]
AUTOCORRELATION = "residual.autocorrelation"


class _Correlated(Settings):
    shape: FieldShape = Field(
        default="exponential",
        title="Covariance",
        description="How correlation falls with distance. Independent: sites share nothing.",
        json_schema_extra={"labels": {"iid": "Independent"}},
    )
    nugget: bool = Field(
        default=True, title="Nugget", description="Variation that even close sites do not share."
    )


class BetaField(_Correlated):
    """The settings of a β-field: how the weight of one temporal function varies over space."""

    covariates: CovariateNames = Field(
        default=(),
        title="Site covariates",
        description="Land-use covariates that predict this weight.",
        json_schema_extra={"varies_by": "site"},
    )


class ResidualField(_Correlated):
    """The settings of the residual field ν."""

    nugget_covariates: CovariateNames = Field(
        default=(),
        title="Nugget varies with",
        description="Site attributes, such as the type of monitor, in a log-linear model.",
        json_schema_extra={"varies_by": "site"},
    )
    random_effect: bool = Field(
        default=False,
        title="Random effect in time",
        description="A shift that all sites share at each time.",
    )
    autoregressive: bool = Field(
        default=False,
        title="Correlated in time",
        description="AR(1): residuals carry over to the next step, which helps gaps and forecasts.",
    )


class FixedFunctions(Settings):
    """Smooth functions that are held fixed: each one's `values` at ascending `times`."""

    times: tuple[str, ...] | tuple[float, ...] = Field(min_length=4)
    values: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _one_value_for_each_time(self) -> Self:
        if {len(function) for function in self.values} != {len(self.times)}:
            raise ValueError("Each held function needs one value for each time")
        return self


class BasisSettings(Model):
    """The settings of the basis-function model. `BasisModel` adds the fitting."""

    functions: int = Field(
        default=2,
        ge=0,
        le=10,
        title="Smooth functions",
        description="How many temporal functions to learn from the data.",
    )
    basis_sites: tuple[str, ...] | None = Field(
        default=None, description="The sites that define the smooth functions."
    )
    held: FixedFunctions | None = Field(default=None, description="See `hold_functions`.")
    extrapolation: Literal["auto", "hold", "forecast"] = Field(
        default="auto",
        title="Outside the record",
        description="Holding the smooth functions makes forecast intervals too narrow. Automatic: "
        "forecast them if the residuals are correlated in time.",
        json_schema_extra={"labels": {"hold": "Hold the end values", "forecast": "Forecast them"}},
    )
    trend: bool = Field(
        default=False, title="Linear trend", description="Add a straight line in time."
    )
    harmonics: int = Field(
        default=0,
        ge=0,
        le=6,
        title="Harmonics",
        description="Add this many pairs of sine and cosine.",
    )
    period: float | None = Field(
        default=None,
        gt=0,
        title="Period (steps)",
        description="Of the first harmonic. Automatic: a year.",
    )
    own_functions: CovariateNames = Field(
        default=(),
        title="Own functions",
        description="Covariates by time, to serve as temporal functions.",
        json_schema_extra={"varies_by": "time"},
    )
    field: BetaField = Field(default=BetaField(), description="For each β-field not in `fields`.")
    fields: dict[str, BetaField] = Field(
        default={}, description="β-fields by their function's name."
    )
    residual: ResidualField = ResidualField()
    covariates: CovariateNames = Field(
        default=(),
        title="Space-time covariates",
        description="Covariates with one effect everywhere, such as a dispersion model's output.",
    )
    split_covariates: bool = Field(
        default=False,
        title="Split into mean and anomaly",
        description="Give each space-time covariate's site mean an effect of its own.",
    )
    transform: Literal["none", "log"] = Field(
        default="none",
        title="Transform",
        description="Model the logarithm, and predict on the data's scale.",
        json_schema_extra={"labels": {"log": "Logarithm"}},
    )
    shift: float = Field(default=0.0, title="Shift", description="Added before the logarithm.")
    likelihood: Literal["profile", "reml"] = Field(
        default="profile",
        title="Likelihood",
        json_schema_extra={"labels": {"profile": "Maximum likelihood", "reml": "REML"}},
    )
    coefficients: Literal["estimated", "known"] = Field(
        default="estimated",
        title="Coefficients count as",
        description="Whether variances include the uncertainty of the regression coefficients.",
    )
    starts: int = Field(
        default=2,
        ge=1,
        le=50,
        title="Starting points",
        description="The best of their optima is kept.",
    )
    fixed: dict[str, float] = Field(
        default={},
        title="Fixed parameters",
        description="Such as: V1.range = 20; residual.nugget = 0.01",
    )

    @model_validator(mode="after")
    def _held_functions_are_all_there(self) -> Self:
        if self.held and len(self.held.values) != self.functions:
            raise ValueError("Release the held functions before changing their number")
        return self

    @property
    def is_autocorrelated(self) -> bool:
        """Whether the residual field is autoregressive, with a coefficient not held at 0."""
        return self.residual.autoregressive and self.fixed.get(AUTOCORRELATION) != 0

    @property
    def forecasts_functions(self) -> bool:
        """Whether the smooth functions are forecast outside the record, instead of held."""
        if self.extrapolation == "auto":
            return self.is_autocorrelated
        return self.extrapolation == "forecast"

    @property
    def function_names(self) -> list[str]:
        """The temporal functions, each of which has a β-field of the same name."""
        return [
            "const",
            *(f"V{number + 1}" for number in range(self.functions)),
            *(["trend"] if self.trend else []),
            *(f"{wave}{n + 1}" for wave in ("sin", "cos") for n in range(self.harmonics)),
            *self.own_functions,
        ]
