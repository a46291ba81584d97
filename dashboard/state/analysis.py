"""The analysis in the dashboard: find the best model, then make its map or other answer."""

from functools import partial

from dashboard.state.background import WORKERS
from dashboard.state.opening import add_edit, reread
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from engine import KrigeboardError, Model, Remedy
from engine.analysis.answer import Answer, make_answer, question_of
from engine.analysis.request import AnalysisRequest
from engine.analysis.search import covariate_grids, models_for
from engine.analysis.standards import default_standard
from engine.mapping.predictor import Progress
from engine.models.ensembles.auto import Auto

# A search for each single site or value would take too long, and other schemes ask no question.
_SEARCHABLE_SCHEMES = ("site-folds", "blocks", "gaps", "times", "forecast")
_FIRST_SCORES_SECONDS = 8
_ACTIVITIES = {
    "place": "Making the map",
    "gaps": "Filling the gaps",
    "forecast": "Making the forecast",
}


def analysis_request(store: Store) -> AnalysisRequest:
    """The request for the validation plan's question, with every file of covariates for a map."""
    grids = (*covariate_grids(store.data, store.files.inputs), *store.covariates)
    return AnalysisRequest(question_of(store.plan.scheme, store.data), covariates=grids)


def find_best_model(store: Store, search: Auto | None = None) -> None:
    """Validate the automatic search beside the usual baselines, and then make the answer.

    It waits for any change to the data that is under way, which would otherwise cancel it.
    """
    store.data_changes.when_idle(partial(_find_best_model, store, search))


def _find_best_model(store: Store, search: Auto | None) -> None:
    request, scheme = analysis_request(store), store.plan.scheme
    try:
        models = models_for(store.data, request, search)
    except KrigeboardError as error:
        store.show_error(error)
        return
    names = tuple(ensure_candidate(store, model) for model in models)
    plan = ValidationPlan(
        scheme=scheme if scheme.name in _SEARCHABLE_SCHEMES else request.scheme(store.data)
    )
    standard = default_standard(store.data)
    limit = standard.limit if store.limit is None and standard else store.limit
    store.param.update(ticked=names, plan=plan, limit=limit, plotted_model="")
    store.validate(then=partial(request_answer, store))
    store.go_to_page("Leaderboard")
    if store.is_analysing:  # the search is nearly always recommended, so its fit need not wait
        store.request_fit(store.candidates[names[-1]], "search", _FIRST_SCORES_SECONDS)


def ensure_candidate(store: Store, model: Model) -> str:
    """The name of the candidate with a model's settings, which is added if there is none.

    An earlier search that differs only in its covariates was made for other data, and is replaced.
    """
    for name, other in store.candidates.items():
        if other.replace(name=None) == model.replace(name=None):
            return name
    earlier = store.candidates.get(Auto.title)
    if isinstance(earlier, Auto) and isinstance(model, Auto):
        search = model.replace(name=Auto.title)
        if earlier.replace(covariates=search.covariates) == search:
            store.update_candidate(Auto.title, search)
            return Auto.title
    return store.add(model)


def request_answer(store: Store) -> None:
    """Start making the map, filled record or forecast of the finished run's recommended model."""
    if (run := store.run) is None or run.data is not store.data or store.task.activity:
        return
    request = AnalysisRequest(
        question_of(run.plan.scheme, run.data), covariates=analysis_request(store).covariates
    )
    score, fit_of = store.score, store.fitter()

    def work(report: Progress) -> Answer:
        return make_answer(run.validation, request, score, fit_of, report, WORKERS.pool)

    store.task.start(_ACTIVITIES[request.question], work, store.set_answer)


def apply_remedy(store: Store, remedy: Remedy) -> None:
    """Apply a remedy from the data check. An analysis in progress restarts on the new data."""
    restart = partial(find_best_model, store) if store.is_analysing else None
    if remedy.edit is not None:
        add_edit(store, remedy.edit, restart)
    if remedy.units is not None:
        reread(store, restart, units=remedy.units)
    if remedy.score is not None:
        store.score = remedy.score
