import re

import panel as pn
import panel_material_ui as pmui
import pytest

import engine
from dashboard.widgets.forms import Form
from engine.trend.terms import Linear, SpatialBasis
from tests.samples import simulate


@pytest.mark.parametrize("preset", engine.MODELS)
def test_every_setting_with_a_title_has_a_widget(preset):
    model, changes = engine.make_model(preset), []
    layout = Form(model, changes.append, simulate(), shown=()).__panel__()
    (details,) = layout.select(pmui.Details)
    details.collapsed = False
    assert len(details.objects) == sum(bool(f.title) for f in type(model).model_fields.values())
    next(w for w in details.objects if getattr(w, "label", "") == "Name").value = "mine"
    assert changes == [model.replace(name="mine")]


def widgets_of(form):
    return {w.label: w for w in form.__panel__().select(pn.widgets.WidgetBase)}


def test_other_settings_are_shown_in_the_same_widgets_and_spare_other_entries():
    model, changes = engine.make_model("idw"), []
    form = Form(model, changes.append)
    widgets = widgets_of(form)
    widgets["Name"].value_input = "half typ"
    widgets["Power"].value = "not a number"
    form.update(model.replace(neighbours=5))
    assert widgets_of(form) == widgets
    assert (widgets["Neighbours"].value, widgets["Name"].value_input) == ("5", "half typ")
    assert (widgets["Power"].value, changes) == ("not a number", [])
    widgets["Power"].value = "3"
    assert changes == [model.replace(neighbours=5, power=3)]
    form.update(model.replace(neighbours=5))
    assert widgets["Power"].value == ""
    form.update(other := engine.make_model("kernel"))
    assert widgets_of(form)["Name"] is widgets["Name"]
    assert "Power" not in widgets_of(form)
    widgets["Name"].value = "mine"
    assert changes[1:] == [other.replace(name="mine")]


def test_terms_and_nested_settings_follow_too():
    model, changes = engine.make_model("regression"), []
    form = Form(model, changes.append, simulate())
    form.update(model := model.replace(terms=(Linear(of="time"), SpatialBasis())))
    first, second = form.__panel__().select(pmui.IconButton)
    first.clicks += 1
    assert form.__panel__().select(pmui.IconButton) == [second]
    second.clicks += 1
    assert [change.terms for change in changes] == [(SpatialBasis(),), ()]
    form.update(model := engine.make_model("spatial-kriging"))
    cutoff = widgets_of(form)["Cutoff (km)"]
    form.update(model.replace(bins={"cutoff": 50}))
    assert cutoff.value == "50"


def test_a_survey_s_forms_offer_nothing_about_time():
    survey = simulate().isel(time=[0])
    for kind in (kind for kind in engine.MODELS.values() if kind.suits(survey)):
        for label, widget in widgets_of(Form(kind(), print, survey)).items():
            words = " ".join([label, *map(str, getattr(widget, "options", ()))]).lower()
            assert not re.search(r"\btime\b(?! budget)|\bpast\b|\blags?\b|separable|metric", words)
