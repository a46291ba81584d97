"""The list of presets, default names, and the form for a model's settings."""

import panel as pn
import panel_material_ui as pmui
import pytest

import engine
from dashboard.pages.models.candidates import CandidatesPage
from dashboard.pages.models.catalogue import OTHERS, OWN_CLASSES, SUGGESTED, UNSUITED, catalogue
from dashboard.pages.models.naming import default_name
from dashboard.pages.models.settings_form import ModelForm
from dashboard.pages.page import Page
from dashboard.pages.validate.checklist import ModelChecklist
from dashboard.state.files import Files
from dashboard.state.store import Store
from dashboard.widgets.forms import Form
from engine.models.nearest import Nearest
from tests.samples import simulate, survey


class Blank(Page):
    def build(self):
        return pn.Column()


def presets_in(data, scheme):
    groups = catalogue(data, engine.Scheme(name=scheme))
    return {title: [entry.kind.preset for entry in entries] for title, entries in groups.items()}


def widget(view, label):
    parts = [view, *(form.__panel__() for form in view.select(Form))]
    return next(w for part in parts for w in part.select(pn.widgets.WidgetBase) if w.label == label)


def test_presets_that_suit_the_question_lead_and_each_is_listed_once():
    place, future = presets_in(simulate(), "site"), presets_in(simulate(), "forecast")
    assert next(iter(place)) == SUGGESTED
    assert "site-regression" in place[UNSUITED]
    assert future[SUGGESTED][0] == "vector-autoregression"
    assert "spatial-kriging" in future[UNSUITED]
    for groups in (place, future):
        assert OTHERS not in groups
        assert sorted(p for presets in groups.values() for p in presets) == sorted(engine.MODELS)
    assert presets_in(survey(30), "loo")[SUGGESTED][0] == "spatial-kriging"


def test_a_class_of_one_s_own_comes_first(monkeypatch):
    class Mine(Nearest):
        preset, title = "mine", "Mine"

    monkeypatch.setitem(engine.MODELS, "mine", Mine)
    assert next(iter(presets_in(simulate(), "site").items())) == (OWN_CLASSES, ["mine"])


def test_one_s_own_models_lead_the_checklist_but_a_tick_moves_nothing():
    store = Store(Files("field", data=simulate()))
    view = ModelChecklist(Blank(store)).view

    def labels():
        return [box.label for box in view.select(pmui.Checkbox)]

    store.add(engine.make_model("idw", name="Steep"))
    before = labels()
    assert before[0] == "Steep"
    widget(view, "Overall mean").value = True
    assert (labels(), store.ticked) == (before, ("Steep", "Overall mean"))


@pytest.mark.parametrize(
    ("preset", "settings", "name"),
    [
        ("metric", {}, "Metric kriging"),
        ("metric", {"neighbours": "all"}, "Metric kriging, neighbours all"),
        ("metric", {"bins": {"cutoff": 200}}, "Metric kriging, cutoff 200 km"),
        ("metric", {"drift": True}, "Metric kriging, field drifts"),
        ("metric", {"trend_model": "gam"}, "Metric kriging, krige the residuals of Additive model"),
        ("metric", {"fixed": {"nugget": 0}}, "Metric kriging, fixed parameters nugget"),
        ("regression", {"covariates": ()}, "Regression, no covariates"),
        ("regression", {"covariates": tuple("abc")}, "Regression, covariates a + b + …"),
        (
            "basis",
            {"residual": {"random_effect": True}},
            "Basis functions, residual random effect in time",
        ),
    ],
)
def test_a_default_name_says_how_the_model_differs(preset, settings, name):
    assert default_name(engine.make_model(preset, **settings)) == name


def test_the_name_follows_the_settings_until_the_user_gives_one():
    store = Store(Files("field", data=simulate()))
    store.add(engine.make_model("mean"))
    page = CandidatesPage(store)
    page.view.select(lambda part: "add-idw" in part.css_classes)[0].clicks += 1
    assert "Added Inverse distance (IDW)" in page.status.object
    power, name = (widget(page.view, label) for label in ("Power", "Name"))
    power.value = "3"
    assert store.focused == store.ticked[-1] == "Inverse distance (IDW), power 3"
    name.value = "Overall mean"
    assert store.focused == "Inverse distance (IDW), power 3"
    name.value = "Steep"
    power.value = "4"
    assert store.candidates["Steep"].power == 4
    name.value = ""
    assert list(store.candidates) == ["Overall mean", "Inverse distance (IDW), power 4"]
    assert widget(page.view, "Power") is power


def test_every_setting_of_kriging_is_in_one_short_section_and_says_what_it_is_for():
    model = engine.make_model("sum-metric")
    sections = ModelForm(lambda: model, print, simulate(), ["name"])._sections()
    fields = {name: field for name, field in type(model).model_fields.items() if field.title}
    assert sorted(name for _, names in sections.values() for name in names) == sorted(fields)
    assert max(len(names) for _, names in sections.values()) <= 9
    assert [name for name, field in fields.items() if not field.description] == ["bins"]
