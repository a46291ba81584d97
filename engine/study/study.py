"""An analysis as a whole: what is saved, reopened and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr
from pydantic import Field

from engine.covariance.empirical.variogram import Bins
from engine.data.edits import Edit
from engine.data.units import Parameter
from engine.folds.scheme import Scheme
from engine.io.options import ReadOptions
from engine.mapping.design.result import NetworkDesign
from engine.models.contract import Fit, Model
from engine.settings import Settings
from engine.study.search_result import SearchResult
from engine.validation.results import Validation


class Story(Settings):
    """How a study is presented: the analyst's own words, the ranking score and the limit.

    Attributes
    ----------
    title, headline, notes : str, default ""
        The analyst's texts. Without a headline, one is written from the results.
    hidden_slides : tuple of str, default ()
        The slides that the presentation leaves out.
    score : str, default "rmse"
        The score that ranks the models.
    keeps_rmse : bool, default False
        Whether the RMSE was chosen explicitly. If not, the MAE replaces it where outliers dominate.
    limit : float, optional
        The threshold whose exceedances are counted, in the unit of the data.
    """

    title: str = Field(default="", max_length=200)
    headline: str = Field(default="", max_length=300)
    notes: str = Field(default="", max_length=20_000)
    hidden_slides: tuple[str, ...] = ()
    score: str = "rmse"
    keeps_rmse: bool = False
    limit: float | None = None

    @property
    def asked_score(self) -> str | None:
        """The score that the analyst asked for, if any."""
        return self.score if self.keeps_rmse or self.score != "rmse" else None

    def asking_for(self, score: str | None) -> "Story":
        """The story that ranks by a score, or by the usual one."""
        return self.replace(score=score or "rmse", keeps_rmse=score == "rmse")


class Origin(Settings):
    """The arguments that a study's data were read with. The files are named, but never opened.

    Attributes
    ----------
    files : tuple of str
        The names of the data files.
    sites : str, optional
        The name of a separate file of sites.
    holdout : tuple of str
        The names of the hold-out files.
    options : ReadOptions
        The options of `load`.
    """

    files: tuple[str, ...] = ()
    sites: str | None = None
    holdout: tuple[str, ...] = ()
    options: ReadOptions = ReadOptions()


@dataclass(frozen=True)
class Estimates:
    """The estimates of a fit to all of the data. They can be saved, but cannot predict.

    Attributes
    ----------
    parameters : tuple of Parameter
        The estimated parameters.
    objective : float, optional
        The value of the fitting criterion, such as a weighted MSE or a log-likelihood.
    objective_name : str, optional
        The name of that criterion.
    criteria : dict of str to float
        Information criteria, such as `aic`.
    converged : bool
        Whether the optimiser converged.
    notes : tuple of str
        The fit's notes.
    """

    parameters: tuple[Parameter, ...] = ()
    objective: float | None = None
    objective_name: str | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Fit) -> "Estimates":
        """The estimates of a fit."""
        return cls(
            fit.parameters,
            fit.objective,
            fit.objective_name,
            fit.criteria,
            fit.converged,
            fit.notes,
        )


@dataclass(frozen=True, eq=False)
class Study:
    """A whole analysis, as it is saved, opened again and reported. Only `data` is required.

    Attributes
    ----------
    data : xarray.Dataset
        The data that were analysed, after any edits.
    source : str
        What the data are called, such as their file's name.
    exclusions : tuple of str
        The edits in words.
    models : mapping of str to Model
        The candidate models, by name.
    estimates : mapping of str to Estimates
        What the fits to all of the data estimated, by the models' names.
    validation : Validation, optional
        The validation of `data`, which may be partial.
    surface : xarray.Dataset, optional
        A map of predictions, with its cells as sites.
    story : Story
        The analyst's texts, the ranking score and the limit.
    why_no_surface : str
        Why no map could be made. It is set when a report is made, and is never saved.
    original : xarray.Dataset, optional
        The data before the edits. A study with edits needs it.
    edits : tuple of Subset, Exclude or Aggregate
        The edits that turn `original` into `data`, in order.
    origin : Origin
        The files and options that the data were read with.
    ticked : tuple of str, optional
        The names of the models to validate next. None means all.
    scheme : Scheme, optional
        The scheme of the next validation. None means that of `validation`.
    refit : bool, default True
        Whether the next validation estimates the parameters again in each fold.
    bins : Bins
        The bins of the sample variogram.
    variogram_model : Model, optional
        The model that is being edited on the dashboard's variogram page.
    stale : Validation, optional
        A validation from before the latest change to the data.
    search : SearchResult, optional
        The models that the latest automatic search on `data` tried, and those that it chose.
    design : NetworkDesign, optional
        The latest network design for `data`.
    areas : xarray.Dataset, optional
        Averages over areas, from `predict_areas` with `average=True`.
    change : xarray.Dataset, optional
        The change between two periods, from `predict_change`.

    Examples
    --------
    >>> import engine
    >>> models = {name: engine.make_model(name) for name in ("mean", "idw")}
    >>> study = engine.Study(engine.load("midwest-ozone"), models=models, ticked=("idw",))
    >>> list(study.chosen), study.plan[0].name
    (['idw'], 'site')
    """

    data: xr.Dataset
    source: str = ""
    exclusions: tuple[str, ...] = ()
    models: Mapping[str, Model] = field(default_factory=dict)
    estimates: Mapping[str, Estimates] = field(default_factory=dict)
    validation: Validation | None = None
    surface: xr.Dataset | None = None
    story: Story = field(default_factory=Story)
    why_no_surface: str = ""
    original: xr.Dataset | None = None
    edits: tuple[Edit, ...] = ()
    origin: Origin = field(default_factory=Origin)
    ticked: tuple[str, ...] | None = None
    scheme: Scheme | None = None
    refit: bool = True
    bins: Bins = field(default_factory=Bins)
    variogram_model: Model | None = None
    stale: Validation | None = None
    search: SearchResult | None = None
    design: NetworkDesign | None = None
    areas: xr.Dataset | None = None
    change: xr.Dataset | None = None

    @property
    def unedited(self) -> xr.Dataset:
        """The data as they were read."""
        return self.data if self.original is None else self.original

    @property
    def plan(self) -> tuple[Scheme, bool]:
        """The scheme of the next validation, and whether it refits."""
        if self.scheme is None and self.validation is not None:
            return self.validation.setup.scheme, self.validation.refit
        return self.scheme or Scheme(), self.refit

    @property
    def chosen(self) -> dict[str, Model]:
        """The models of the next validation. With no list of models, those of the last one."""
        models = self.models or (self.validation.models if self.validation else {})
        return {n: model for n, model in models.items() if self.ticked is None or n in self.ticked}
