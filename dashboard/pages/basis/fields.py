"""Fields: what explains how much of each function a site has?"""

from functools import partial
from typing import Any

import holoviews as hv
import panel as pn
import xarray as xr
from panel.viewable import Viewable
from pydantic import Field

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.patterns import SiteMeansScatter
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import card, dropdown, row, with_min_height
from dashboard.wording import attribute_label
from engine.explore.patterns import site_predictors
from engine.models.basis.model import BasisModel
from engine.models.basis.reporting import field_label
from engine.models.basis.settings import AUTOCORRELATION, BetaField, ResidualField
from engine.settings import Settings


class _Coefficient(Settings):
    autocorrelation: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        title="Autocorrelation",
        description="Of the residuals, from one step to the next. Automatic: estimated.",
    )


class BasisFieldsPage(BasisPage):
    """Each field's covariates and covariance, beside the empirical weights."""

    title = "Fields"

    def controls(self) -> list[Any]:
        model, parts = self.model, []

        def set_field(name: str, field: BetaField) -> None:
            self.update(fields={**self.model.fields, name: field})

        for name in model.function_names:
            form = Form(model.fields.get(name, model.field), partial(set_field, name), self.data)
            parts.append(_section(f"{field_label(name)} field", form))
        return [
            *parts,
            _section("Residual field", *self._residual_forms()),
            _section("In space and time", self.form("covariates", "split_covariates")),
        ]

    def _residual_forms(self) -> tuple[Form, pn.Column]:
        """The field's settings; and its autocorrelation, while it is correlated in time."""

        def fixed_at(value: float | None) -> dict[str, float]:
            others = {n: v for n, v in self.model.fixed.items() if n != AUTOCORRELATION}
            return others if value is None else {**others, AUTOCORRELATION: value}

        def set_residual(residual: ResidualField) -> None:
            if residual.autoregressive:
                self.update(residual=residual)
            else:
                self.update(residual=residual, fixed=fixed_at(None))
                coefficient.update(_Coefficient())
            holder.visible = residual.autoregressive

        # Unchecked, since "Fixed parameters" takes any number and leaves the refusal to the fit.
        given = _Coefficient.model_construct(autocorrelation=self.model.fixed.get(AUTOCORRELATION))
        coefficient = Form(given, lambda new: self.update(fixed=fixed_at(new.autocorrelation)))
        holder = pn.Column(
            coefficient, sizing_mode="stretch_width", visible=self.model.residual.autoregressive
        )
        return Form(self.model.residual, set_residual, self.data), holder

    def inputs(self, model: BasisModel) -> object:
        return model.replace(
            name=None, fields={}, residual={}, covariates=(), split_covariates=False, fixed={}
        )

    def compute(self, model: BasisModel, fit: None) -> xr.Dataset:
        return model.empirical_fields(self.data)

    def cards(self, result: xr.Dataset) -> list[Viewable]:
        store, sites, predictors = self.store, SiteMap(self.data), site_predictors(self.data)
        field = dropdown(
            "Field",
            {field_label(name): name for name in result["field"].values.tolist()},
            width=130,
        )
        against = dropdown(
            "Against", {attribute_label(self.data, name): name for name in predictors}, width=200
        )
        sources = ("sites", field.param.value)

        def on_map() -> hv.Overlay:
            beta = result["beta"].sel(field=field.value).values
            scale = ColourScale.spanning(self.weight_label(field.value), beta)
            return on_pick(sites.draw(beta, scale, store.sites), store.select)

        def scatter() -> hv.Overlay:
            own = result.sel(field=field.value)
            points = SiteMeansScatter(
                self.ids,
                predictors[against.value],
                own["beta"].values,
                own["standard_error"].values,
            )
            labels = attribute_label(self.data, against.value), self.weight_label(field.value)
            return on_pick(points.draw(*labels, store.sites), store.select)

        hint = "Each site's own weight (β), with its 95% interval. A slope suggests a covariate."
        rows = [
            card(
                "Empirical weights",
                self.live_plot(scatter, *sources, against.param.value),
                hint=hint,
                controls=(field, against),
            ),
            row(
                card(
                    "Weights on the map",
                    self.live_plot(on_map, *sources),
                    hint="Similar neighbours suggest a spatial covariance.",
                )
            ),
        ]
        return [with_min_height(part, 350) for part in rows]


def _section(title: str, *forms: Form | pn.Column) -> pn.Column:
    heading = text.pane(text.heading(title))
    return pn.Column(heading, *forms, sizing_mode="stretch_width", css_classes=["field"])
