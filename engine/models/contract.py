"""The contract that every model fulfils: `model.fit(data).predict(targets)`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from engine.data.bounds import Bounds
from engine.data.dataset import covariate_names, is_survey, values_of
from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.errors import FitError, InputError
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme
from engine.models.batch import BatchPredictor
from engine.models.distributions import bounded
from engine.models.memory import linear_bytes
from engine.models.prediction import Outcome, Prediction
from engine.models.refinements import Refinement, SearchSpace
from engine.models.residuals import Residuals
from engine.models.spatial_covariance import SpatialCovariance
from engine.models.wrappers import clipping_draws, recording_model
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings


class Model(Settings):
    """The base class of all models: an immutable record of settings that can be fitted to data.

    Get a built-in model from `make_model`. To write your own, subclass `Model`, declare its
    settings as pydantic fields, set `preset`, `title` and `description`, and implement `fit`. The
    other methods are hooks with working defaults: `objection` and `aimed_at` serve validation,
    `for_targets` serves maps, and `refinements` serves the automatic search.

    Parameters
    ----------
    name : str, optional
        What results call this model. The default is its preset.

    Attributes
    ----------
    preset : str
        The key of the class in `MODELS`. This and all that follow are class attributes.
    title : str
        The name that menus and leaderboards show.
    description : str
        One sentence on what the model does.
    complexity : int, default 5
        How hard the model is to explain and maintain, from 0 for the mean to 10 for `auto`.
    leaves_one_out : bool, default False
        Whether its fit implements `Fit._predict_left_out`, which the scheme `loo` needs.
    needs_time : bool, default False
        Whether it needs data at several times, and so objects to a survey.
    is_search : bool, default False
        Whether it fits many other models, and so is validated last and in other processes.
    python_seconds : float, default 0
        About how long a fit to 10,000 values spends in code that threads cannot run side by side.
        A validation of built-in models moves to other processes if that adds up to enough.
    search_family : str or None, default None
        Of the models that share a family, the automatic search refines only the best. A model
        without a family is not refined.
    plain_words : tuple of two str, or None, default None
        A short label, and what a prediction is, in everyday words for the readers of a report.
    survey_words : tuple of two str, or None, default None
        The `description`, and what a prediction is, for a survey, if the usual ones speak of time.

    Examples
    --------
    A model that predicts the median everywhere:

    >>> import engine
    >>> import numpy as np
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True, kw_only=True)
    ... class MedianFit(engine.Fit):
    ...     interpolates = False
    ...     median: float
    ...
    ...     def _predict(self, targets, points):
    ...         return engine.MeanOnly(np.full(len(points), self.median)), ()
    >>> class Median(engine.Model):
    ...     preset, title, description = "median", "Median", "The median of all values."
    ...
    ...     def fit(self, data):
    ...         observations = engine.Observations.of(data)
    ...         return MedianFit(observations=observations, median=np.median(observations.values))
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> round(Median().fit(data).predict(data).mean[0, 0].item(), 1)
    49.9
    """

    preset: ClassVar[str]
    title: ClassVar[str]
    description: ClassVar[str]
    complexity: ClassVar[int] = 5
    leaves_one_out: ClassVar[bool] = False
    needs_time: ClassVar[bool] = False
    is_search: ClassVar[bool] = False
    python_seconds: ClassVar[float] = 0.0
    search_family: ClassVar[str | None] = None
    plain_words: ClassVar[tuple[str, str] | None] = None
    survey_words: ClassVar[tuple[str, str] | None] = None

    name: str | None = Field(
        default=None, min_length=1, title="Name", description="What results call this model."
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "fit" in vars(cls):
            cls.fit = recording_model(cls.fit)  # type: ignore[method-assign]

    @property
    def label(self) -> str:
        """The model's name, or else its preset."""
        return self.name or self.preset

    @abstractmethod
    def fit(self, data: xr.Dataset) -> "Fit":
        """Estimate the model's parameters from every value of a data set.

        An implementation must learn from `data` alone and leave it unchanged, because validation
        calls it with each fold's training data.

        Parameters
        ----------
        data : xarray.Dataset
            The observations over (time, site), with any covariates.

        Returns
        -------
        Fit
            The parameters, and the observations to predict from.

        Raises
        ------
        FitError
            If the data do not determine the model.
        InputError
            If the settings do not suit the data, as when they name a covariate that is absent.
        """

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        """Say why the model cannot be validated on these data with this scheme, if it cannot.

        Validation asks before it fits anything, and excludes a model that objects. Override this
        with cheap checks, such as of the size of the data. By default, a model that `needs_time`
        objects to a survey, and there is no other objection.

        Parameters
        ----------
        data : xarray.Dataset
            The whole data set.
        scheme : Scheme
            The validation scheme.

        Returns
        -------
        str or None
            The reason in whole sentences, with a remedy if there is one; or None.
        """
        if not self.suits(data):
            return (
                f"The model '{self.preset}' needs data at several times, and these are a single "
                "survey. Use spatial-kriging."
            )
        return None

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        """Estimate the most memory that fitting the model and predicting from it take at once.

        Work that does not fit waits, or is refused. The default grows in proportion to the data.
        A model that holds matrices over sites or values should add them, without making any.

        Parameters
        ----------
        data : xarray.Dataset
            The data to be fitted.
        workers : int, default 1
            The number of threads that predict from the one fit.

        Returns
        -------
        float
            Bytes, besides the data themselves. It is better too high than too low.
        """
        return linear_bytes(data, workers)

    def _refuse_survey(self, data: xr.Dataset) -> None:
        """For the `fit` of a model that `needs_time`: raise a `FitError` for a survey."""
        if reason := Model.objection(self, data, Scheme()):
            raise FitError(reason)

    def aimed_at(self, scheme: Scheme) -> Self:
        """Return the model as it should be tuned for a validation scheme.

        Override this in a model that chooses settings by inner cross-validation, so that its inner
        folds ask the same question as the outer ones. By default the model is unchanged.

        Parameters
        ----------
        scheme : Scheme
            The scheme of the validation that the model takes part in.

        Returns
        -------
        Model
            This model, or a copy with other settings.
        """
        return self

    def for_targets(self, data: xr.Dataset, targets: xr.Dataset) -> Self:
        """Return the model as it should be fitted in order to predict at some targets.

        `fit_for_targets` calls this before it fits. The automatic search uses it to leave out
        covariates that the targets lack. By default the model is unchanged.

        Parameters
        ----------
        data : xarray.Dataset
            The data that the model will be fitted to.
        targets : xarray.Dataset
            The places and times to predict, with the covariates that are known there.

        Returns
        -------
        Model
            This model, or a copy with other settings.
        """
        return self

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        """Propose changes of settings for the automatic search to try. By default there are none.

        The search asks only a model that has a `search_family`. It takes the lists in order, those
        of shared refinements first, and keeps the best of each list if that lowers the error.

        Parameters
        ----------
        space : SearchSpace
            The data, the scheme, and the covariates, trend terms and transforms on offer.

        Yields
        ------
        list of Refinement
            Alternatives, of which at most one is kept.
        """
        return iter(())

    def refined_by(self, refinement: Refinement) -> Self:
        """Apply a refinement.

        Parameters
        ----------
        refinement : Refinement
            The settings to replace. Its covariates are added to the model's own.

        Returns
        -------
        Model
            A copy with those settings, and with the refinement's label added to its name.
        """
        settings = dict(refinement.settings)
        if added := settings.get("covariates"):
            settings["covariates"] = (*getattr(self, "covariates", ()), *added)
        return self.replace(**settings, name=f"{self.name or self.title} + {refinement.label}")

    @classmethod
    def description_for(cls, data: xr.Dataset) -> str:
        """Say in one sentence what the model does with a data set.

        Parameters
        ----------
        data : xarray.Dataset
            The data to be modelled.

        Returns
        -------
        str
            The `description`, or for a survey the first of any `survey_words`.
        """
        return cls.survey_words[0] if cls.survey_words and is_survey(data) else cls.description

    @classmethod
    def suits(cls, data: xr.Dataset) -> bool:
        """Say whether the model is worth offering for a data set.

        Parameters
        ----------
        data : xarray.Dataset
            The data to be modelled.

        Returns
        -------
        bool
            False if the model `needs_time` and the data are a survey.
        """
        return not (cls.needs_time and is_survey(data))

    def named_covariates(self, data: xr.Dataset) -> list[str]:
        """List the covariates of a data set that the settings name.

        Parameters
        ----------
        data : xarray.Dataset
            The data set whose covariates are looked for.

        Returns
        -------
        list of str
            Their names, in the order of the data set.
        """
        named = set(_strings_in(self.to_settings()))
        return [name for name in covariate_names(data) if name in named]

    def secondary_variables(self, data: xr.Dataset) -> list[str]:
        """List the other variables whose measurements the model uses, as cokriging does.

        Unlike covariates, they are not needed at the targets.

        Parameters
        ----------
        data : xarray.Dataset
            The data to be fitted.

        Returns
        -------
        list of str
            By default, those of any models among the settings.
        """
        items = [x for _, value in self for x in (value if isinstance(value, tuple) else [value])]
        inner = (item.secondary_variables(data) for item in items if isinstance(item, Model))
        return list(dict.fromkeys(name for names in inner for name in names))

    def to_settings(self) -> dict[str, Any]:
        """Return plain values from which `make_model(**settings)` builds this model again."""
        return {"preset": self.preset, **self.model_dump(mode="json", exclude_none=True)}


def _strings_in(settings: Any) -> Iterator[str]:
    """Every string in nested settings, apart from those that identify a model or a term."""
    if isinstance(settings, dict):
        skipped = ("name", "preset", "kind", "secondary")
        settings = [item for key, item in settings.items() if key not in skipped]
    if isinstance(settings, list):
        for item in settings:
            yield from _strings_in(item)
    elif isinstance(settings, str):
        yield settings


class TunedModel(Model):
    """A model that chooses some of its settings by inner cross-validation.

    The inner folds follow `scheme`. If none is given, they follow the validation that the model
    takes part in, and outside a validation they leave sites out.
    """

    scheme: (
        Annotated[Scheme, BeforeValidator(lambda s: {"name": s} if isinstance(s, str) else s)]
        | None
    ) = None

    def aimed_at(self, scheme: Scheme) -> Self:
        return self if self.scheme else self.replace(scheme=scheme)


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """The base class of fitted models: estimated parameters, and the observations to predict from.

    `Model.fit` returns one. To write your own, subclass it as a `@dataclass(frozen=True,
    kw_only=True)` whose fields hold the estimates, and implement `_predict`; `Model` has a complete
    example. The other hooks are optional:

    | Override | To |
    |---|---|
    | `_predict_left_out` | Support the scheme `loo`, together with `Model.leaves_one_out` |
    | `with_data` | Recompute fields that depend on the observations |
    | `for_other_sites` | Forget held-out sites, for the error of time averages |
    | `trend` | Give another mean to kriging that has this fit as its `trend_model` |
    | `batch_predictor` | Map faster, or give the variance of time averages |
    | `residual_diagnostics` | Offer other kinds of residual |
    | `simulate` | Simulate data, into the array that `_draws` allocates |
    | `weighted_members` | Name the members of a blend |

    Attributes
    ----------
    observations : Observations
        The values that predictions are conditioned on.
    parameters : tuple of Parameter, default ()
        The estimates, as `parameter_table` shows them.
    objective : float or None, default None
        What the fit optimised, such as a variogram's weighted MSE or a log-likelihood.
    objective_name : str or None, default None
        The name of that quantity.
    criteria : dict of str to float, default {}
        The information criteria `aic` or `clic`, where they exist. Lower is better.
    converged : bool, default True
        Whether the optimiser converged.
    notes : tuple of str, default ()
        Warnings and remarks for the user, in whole sentences.
    declared_bounds : Bounds, default none
        Bounds that the fit keeps to besides those that the data state, such as the
        `plain_bounds` of the data. `_predict` need not apply either; see `bounds`.
    fitted_by : Model or None
        The model whose `fit` returned this. It is filled in automatically.
    interpolates : bool, default True
        A class attribute: whether predictions draw on nearby values, rather than on the parameters
        alone.
    remembers_values : bool, default False
        A class attribute: whether the parameters are so many that they hold much of the values.
        Inner cross-validation then fits the model again in each fold, rather than use `with_data`.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("mean").fit(data)
    >>> fit.parameter_table()["value"].round(1).to_dict()
    {'intercept': 54.0, 'error_sd': 19.9}
    >>> fit.predict(data).mean.shape
    (30, 20)
    """

    interpolates: ClassVar[bool] = True
    remembers_values: ClassVar[bool] = False

    observations: Observations
    parameters: tuple[Parameter, ...] = ()
    objective: float | None = None
    objective_name: str | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()
    declared_bounds: Bounds = field(default_factory=Bounds)
    fitted_by: Model | None = field(default=None, repr=False, compare=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "simulate" in vars(cls):
            cls.simulate = clipping_draws(cls.simulate)  # type: ignore[method-assign]

    @property
    def bounds(self) -> Bounds:
        """The tighter of the data's stated bounds and the `declared_bounds`.

        `predict`, `predict_left_out`, `simulate`, maps and averages are censored at them. `at`,
        `trend` and batch predictors are not, so that a model made of others is censored only once.
        """
        return self.observations.bounds.intersection(self.declared_bounds)

    @abstractmethod
    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        """Compute the predictive distribution at some points. Every subclass implements this.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, with their covariates.
        points : Points
            The cells to predict, ordered by site and then by time. `points.row` and `points.site`
            index the time and the site of `targets`. `points.step` is the time in steps, and
            `points.sites` holds the positions, both in the observations' frame.

        Returns
        -------
        distribution : Distribution
            One entry for each point, for a new measurement on the data's own scale. It is NaN where
            no prediction can be made.
        problems : tuple of str
            The reasons for any NaN.
        """

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """Predict fitted values, each from all the others, with the parameters unchanged.

        Override this if the model has a leave-one-out shortcut, and set `Model.leaves_one_out`.

        Parameters
        ----------
        targets : xarray.Dataset
            The fitted data or some of its sites, without the values.
        points : Points
            The cells of `targets` that hold a value.
        values : ndarray
            The value at each point, for formulas that remove its influence.

        Returns
        -------
        tuple of Distribution and tuple of str
            As for `_predict`.

        Raises
        ------
        InputError
            By default, and wherever the settings rule the shortcut out.
        """
        raise InputError("This model has no way to leave single values out.")

    def at(self, targets: xr.Dataset, points: Points) -> Outcome:
        """Predict at the points of another fit, as a model that is made of others needs to.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        points : Points
            The cells of `targets` to predict, ordered by site and then by time.
            Their times are converted to this fit's own steps.

        Returns
        -------
        tuple of Distribution and tuple of str
            The distribution at the points, not yet censored at `bounds`, and the reasons for any
            NaN.
        """
        steps = self.observations.frame.steps(targets)
        return self._predict(targets, replace(points, step=steps[points.row]))

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        """Compute the mean that this fit supplies to kriging that has it as its `trend_model`.

        By default that is the predicted mean. If the fit `interpolates`, kriging calls this on fits
        without each fold of sites, so that it has held-out residuals to krige.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        points : Points
            The cells of `targets` to predict, ordered by site and then by time.

        Returns
        -------
        ndarray
            The mean at each point.
        """
        return self._predict(targets, points)[0].mean

    def predict(self, targets: xr.Dataset, where: ArrayLike | None = None) -> Prediction:
        """Predict a new measurement at each (time, site) cell of the targets.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set. Any values in it are
            ignored.
        where : array_like of bool, optional
            Over (time, site), the cells to predict. The default is all.

        Returns
        -------
        Prediction
            The predictive distributions, on the data's own scale.

        Raises
        ------
        InputError
            If the targets lack a dimension or a covariate, or `where` has another shape.
        """
        targets = targets.drop_vars("value", errors="ignore")
        cells = self._cells(targets, where)
        points = self.observations.frame.points(targets, cells)
        distribution, problems = self._predict(targets, points)
        return Prediction(targets, points, bounded(distribution, self.bounds), problems)

    @property
    def is_costly(self) -> bool:
        """Whether the estimation took so much work that a blend should not repeat it by fold."""
        return False

    def predict_without(
        self, hidden: Flags, targets: xr.Dataset, where: Flags
    ) -> Prediction | None:
        """Predict as if some sites had no values, if that is quicker than by `with_data`.

        Parameters
        ----------
        hidden : ndarray of bool
            For each site of the data that were fitted, whether to leave it out.
        targets : xarray.Dataset
            Part of those data.
        where : ndarray of bool
            Over the targets' (time, site), the cells to predict.

        Returns
        -------
        Prediction or None
            None, the default, if the fit has no quick way.
        """
        return None

    def predict_left_out(self, data: xr.Dataset) -> Prediction:
        """Predict each fitted value from all the others, without estimating the parameters again.

        Parameters
        ----------
        data : xarray.Dataset
            The data that were fitted, or some of their sites.

        Returns
        -------
        Prediction
            The leave-one-out distributions, NaN where `data` has no value.

        Raises
        ------
        InputError
            If the model cannot leave single values out, or a site was not fitted.
        """
        values, targets = values_of(data), data.drop_vars("value")
        points = self.observations.frame.points(targets, ~np.isnan(values))
        if np.any(points.sites.among(self.observations.points.sites)[points.site] < 0):
            raise InputError("Only values that the model was fitted to can be left out.")
        observed = values[points.row, points.site]
        distribution, problems = self._predict_left_out(targets, points, observed)
        return Prediction(targets, points, bounded(distribution, self.bounds), problems)

    def batch_predictor(self, targets: xr.Dataset) -> BatchPredictor:
        """Return the object that predicts a map, a few places at a time.

        The default calls `at` for each batch. Return a subclass of `BatchPredictor` to share work
        between batches, or to give the error variance of each place's time average.

        Parameters
        ----------
        targets : xarray.Dataset
            All places and times of the map.

        Returns
        -------
        BatchPredictor
            A predictor for any subset of those places, at all of those times.
        """
        return BatchPredictor(self.observations, self.at)

    def residual_diagnostics(self, data: xr.Dataset) -> Residuals:
        """Compute the predictions of the observed values, and each kind of residual.

        By default there is one kind, observed − predicted. A model that interpolates would
        reproduce each value, so it predicts each without that value; or, if it cannot, without a
        tenth of the sites. The parameters stay the same. Override this to offer other kinds.

        Parameters
        ----------
        data : xarray.Dataset
            The data that were fitted.

        Returns
        -------
        Residuals
            The predictions over (time, site), and a data set for each kind of residual.
        """
        if not self.interpolates:
            fitted = self.predict(data, ~np.isnan(values_of(data))).mean.values
            return Residuals.of(data, fitted, "Residual")
        try:
            held_out = self.predict_left_out(data).mean.values
        except InputError:
            held_out = np.full(values_of(data).shape, np.nan)
            for fold in make_folds(data, "site-folds"):
                others = self.with_data(fold.training(data))
                held_out[:, fold.sites] = others.predict(*fold.targets(data)).mean
        return Residuals.of(data, held_out, "Held-out residual")

    @property
    def can_simulate(self) -> bool:
        """Whether the fit implements `simulate`."""
        return type(self).simulate is not Fit.simulate

    def simulate(self, targets: xr.Dataset, count: int = 1, seed: int = 0) -> xr.DataArray:
        """Draw unconditional simulations of measurements.

        To support this, override it and fill in the array from `_draws`.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        count : int, default 1
            The number of draws.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        xarray.DataArray
            Values over (draw, time, site), on the data's own scale.

        Raises
        ------
        InputError
            If the model cannot simulate; see `can_simulate`.
        """
        raise InputError("This model cannot simulate data.")

    def weighted_members(self) -> list[tuple[Model, float]]:
        """List the models that a blend is made of.

        Returns
        -------
        list of (Model, float)
            Each member with its weight, the heaviest first. It is empty unless the fit is a blend.
        """
        return []

    def spatial_covariances(self) -> list[SpatialCovariance]:
        """Give the covariance between places at one time, for `design_network`.

        Returns
        -------
        list of SpatialCovariance
            One for a single model, or one for each member of a blend that has any. By default none.
        """
        return []

    @staticmethod
    def _cells(targets: xr.Dataset, where: ArrayLike | None) -> Flags:
        """The (time, site) mask of the cells to predict, checked against the targets."""
        if not {"time", "site"} <= set(targets.dims):
            raise InputError("Targets need the dimensions time and site; see make_targets.")
        shape = (targets.sizes["time"], targets.sizes["site"])
        if isinstance(where, xr.DataArray):
            where = where.transpose("time", "site")
        cells = np.ones(shape, bool) if where is None else np.asarray(where, bool)
        if cells.shape != shape:
            raise InputError(f"'where' has shape {cells.shape}, but the targets have {shape}.")
        return cells

    @classmethod
    def _draws(cls, targets: xr.Dataset, count: int, seed: int) -> xr.DataArray:
        """Check the arguments of `simulate`, and allocate its result.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        count : int
            The number of draws, at least 1.
        seed : int
            The seed, at least 0. It is only checked.

        Returns
        -------
        xarray.DataArray
            An uninitialised array over (draw, time, site), with the targets' coordinates.
        """
        if count < 1 or seed < 0:
            raise InputError("The count of draws must be at least 1, and the seed at least 0.")
        values = np.empty((count, *cls._cells(targets, None).shape))
        return xr.DataArray(values, targets.coords, ("draw", "time", "site"), "value")

    def with_data(self, data: xr.Dataset) -> Self:
        """Condition the same parameters on other values.

        By default only `observations` is replaced. A subclass whose fields depend on the values
        must override this, or validation without refitting would leak held-out values.

        Parameters
        ----------
        data : xarray.Dataset
            The values to predict from.

        Returns
        -------
        Fit
            A copy that predicts from `data`.
        """
        return replace(self, observations=Observations.of(data, self.observations.frame))

    def for_other_sites(self, data: xr.Dataset) -> "Fit":
        """Return a fit that knows only some of the sites, to measure its errors at the others.

        By default a fit that interpolates keeps its parameters, as in `with_data`. One that does
        not, or whose model has another as a setting, is fitted again: its parameters, such as a
        smooth surface, may hold the level of each site. A blend should pass this on to its members.

        Parameters
        ----------
        data : xarray.Dataset
            The fitted data, without the held-out sites.

        Returns
        -------
        Fit
            A fit that predicts from `data`, within the same bounds.
        """
        model = self.fitted_by
        if model is not None and not model.is_search:
            is_nested = any(isinstance(setting, Model) for _, setting in model)
            if is_nested or not self.interpolates:
                with suppress(FitError, InputError):  # these sites do not determine the model
                    return replace(model.fit(data), declared_bounds=self.declared_bounds)
        return self.with_data(data)

    def parameter_table(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            Indexed by the parameter's name, with its `label`, `value`, `unit`, `standard_error` and
            the 95% interval from `lower95` to `upper95`. The last three are NaN where the method
            gives none.
        """
        rows = [
            (
                row.name,
                row.label,
                row.value,
                row.unit,
                row.standard_error,
                *(row.interval or (None, None)),
            )
            for row in self.parameters
        ]
        uncertainty = ["standard_error", "lower95", "upper95"]
        table = pd.DataFrame(rows, columns=["name", "label", "value", "unit", *uncertainty])
        return table.astype(dict.fromkeys(uncertainty, float)).set_index("name")
