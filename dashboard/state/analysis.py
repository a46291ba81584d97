"""The one path in the dashboard: find the best model, and have it answer the plan's question."""

from functools import partial

from dashboard.state.background import WORKERS
from dashboard.state.opening import reread, set_edits
from dashboard.state.run import Plan
from dashboard.state.store import Store
from engine import KrigeboardError, Model, Remedy
from engine.analysis.answer import Answer, make_answer, question_of
from engine.analysis.brief import Brief
from engine.analysis.search import covariate_grids, models_for
from engine.analysis.standards import default_standard
from engine.mapping.predictor import Progress
from engine.models.ensembles.auto import Auto

# A search for each single site or value would take too long, and other schemes ask no question.
_KEPT_SCHEMES = ("site-folds", "blocks", "gaps", "times", "forecast")
_FIRST_SCORES_SECONDS = 8
_DOING = {"place": "Making the map", "gaps": "Filling the gaps", "forecast": "Making the forecast"}


def brief_of(store: Store) -> Brief:
    """The plan's question, with every file that has covariates for a map."""
    grids = (*covariate_grids(store.data, store.files.inputs), *store.covariates)
    return Brief(question_of(store.plan.scheme), covariates=grids)


def find_best_model(store: Store, search: Auto | None = None) -> None:
    """Validate the search beside the usual baselines, and then make the answer."""
    brief, scheme = brief_of(store), store.plan.scheme
    try:
        models = models_for(store.data, brief, search)
    except KrigeboardError as error:
        store.complain(error)
        return
    names = tuple(adopted(store, model) for model in models)
    plan = Plan(scheme=scheme if scheme.name in _KEPT_SCHEMES else brief.scheme(store.data))
    standard = default_standard(store.data)
    limit = standard.limit if store.limit is None and standard else store.limit
    store.param.update(ticked=names, plan=plan, limit=limit, shown="")
    store.validate(then=partial(request_answer, store))
    store.go("Leaderboard")
    if store.is_analysing:  # the search is nearly always recommended, so its fit need not wait
        store.request_fit(store.candidates[names[-1]], "search", _FIRST_SCORES_SECONDS)


def adopted(store: Store, model: Model) -> str:
    """The name of the candidate with a model's settings, which is added if there is none.

    A search that differs only in its covariates was made for other data, and gives way.
    """
    for name, other in store.candidates.items():
        if other.replace(name=None) == model.replace(name=None):
            return name
    earlier = store.candidates.get(Auto.title)
    if isinstance(earlier, Auto) and isinstance(model, Auto):
        search = model.replace(name=Auto.title)
        if earlier.replace(covariates=search.covariates) == search:
            store.change(Auto.title, search)
            return Auto.title
    return store.add(model)


def request_answer(store: Store) -> None:
    """Have the finished run's recommended model make its map, filled record or forecast."""
    if (run := store.run) is None or run.data is not store.data or store.task.doing:
        return
    brief = Brief(question_of(run.plan.scheme), covariates=brief_of(store).covariates)
    score, fit_of = store.score, store.fitter()

    def work(report: Progress) -> Answer:
        return make_answer(run.validation, brief, score, fit_of, report, WORKERS.pool)

    store.task.start(_DOING[brief.question], work, store.adopt)


def apply_remedy(store: Store, remedy: Remedy) -> None:
    """Do what the data check offers. An analysis that is under way starts again on the new data."""
    again = partial(find_best_model, store) if store.is_analysing else None
    if remedy.edit is not None:
        set_edits(store, (*store.edits, remedy.edit), again)
    if remedy.units is not None:
        reread(store, again, units=remedy.units)
    if remedy.score is not None:
        store.score = remedy.score
