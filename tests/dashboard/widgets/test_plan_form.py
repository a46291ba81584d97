from functools import partial

import panel_material_ui as pmui

import engine
from dashboard.pages.validate.leaderboard import LeaderboardPage
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from dashboard.widgets.plan_form import PlanForm
from tests.samples import simulate


def test_the_plan_s_lists_stay_in_place_and_follow_the_plan():
    store = Store(Files("field", data=simulate()))
    view = LeaderboardPage(store).plan_form()
    question, way = view[:2]
    question.value = "gap"
    question.value = "future"
    assert store.plan.scheme.name == way.value == "forecast"
    store.plan = plan = ValidationPlan(scheme=engine.Scheme(name="blocks", folds=3))
    assert (question.value, way.value, store.plan) == ("place", "blocks", plan)
    way.value = "site"
    assert store.plan.scheme.name == "site"
    assert view[:2] == [question, way]


def test_an_entry_just_after_a_choice_of_scheme_is_for_that_scheme():
    store = Store(Files("field", data=simulate()))
    store.plan = ValidationPlan(scheme=engine.Scheme(name="site-folds"))
    view = PlanForm(store.data, partial(setattr, store, "plan"), lambda: store.plan).view
    (folds,) = (widget for widget in view.select(pmui.TextInput) if widget.label == "Folds")
    view[1].value = "blocks"
    folds.value = "3"
    assert store.plan.scheme == engine.Scheme(name="blocks", folds=3)
    assert folds in view.select(pmui.TextInput)
