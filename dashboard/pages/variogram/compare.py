"""Compare: which family follows the data best?"""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.variogram.working import CAVEAT, FAMILIES, VariogramPage
from dashboard.plots.colours import categorical_colour
from dashboard.plots.variograms import marginals
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, column, dropdown, row
from dashboard.widgets.tables import PickTable
from engine import (
    InputError,
    KrigingFit,
    SampleVariogram,
    anisotropy_estimates,
    shape_table,
    weighted_mse,
)
from engine.covariance.families.shapes import SHAPE_LABELS
from engine.covariance.least_squares.multistart import AUTOMATIC_SHAPES
from engine.data.units import format_number
from engine.errors import explain
from engine.models.kriging.model import Kriging

# The spatial family is fitted to other bins and pairs, so its scores do not compare.
_RANKED = {name: kind for name, kind in FAMILIES.items() if kind.preset != "spatial-kriging"}
_METHODS = {
    "linear": "by a line in space",
    "range": "by the two ranges",
    "variogram": "by a model in space",
    "metric": "by the metric model",
}


class _CompareState(param.Parameterized):
    ranking: list[str] = typed(param.List(item_type=str))
    status: str = typed(param.String(doc="Markup."))
    shapes: str = typed(param.String(doc="Markup."))
    anisotropies: str = typed(param.String(doc="Markup."))


class VariogramComparePage(VariogramPage):
    """Every family under the Fit page's settings: ranked, and drawn over the marginals.

    A survey has one family, so its shapes are compared instead.
    """

    title = "Compare"

    def build(self) -> Viewable:
        self.state, self.table = _CompareState(), PickTable(css_classes=["families"])
        self.asked: Kriging | None = None
        self._described: Kriging | None = None
        self._refresh()
        self.follow(self._refresh, "variogram_model", "sample", "fits")
        state, lag = (
            self.state,
            dropdown("Lag", list(range(len(self.store.sample.pairs))), width=90),
        )
        self.follow(
            lambda: setattr(lag, "options", list(range(len(self.store.sample.pairs)))), "sample"
        )
        controls = (
            button(f"Fit all {self._kinds}", self._fit_all, variant="contained"),
            button("Add as candidates", self._add),
        )
        hint = f"With the settings under Fit. Click rows to overlay them. {CAVEAT}"
        status = self.live_text(lambda: state.status, state.param.status)
        if self.is_survey:
            return row(
                card("Shapes", status, self.table, hint=hint, controls=controls),
                card(
                    "Variogram", self._plot(marginals.in_space), hint="Dots: sample. Lines: models."
                ),
            )
        shapes = self.live_text(lambda: state.shapes, state.param.shapes, css_classes=["shapes"])
        anisotropies = self.live_text(lambda: state.anisotropies, state.param.anisotropies)
        return row(
            column(
                card("Families", status, self.table, hint=hint, controls=controls),
                card("Space against time", anisotropies, share=None),
                card(
                    "Shapes",
                    shapes,
                    hint="Weighted MSE for each pair of shapes in space and time.",
                    controls=(button("Fill the table", self._fill),),
                    share=None,
                ),
            ),
            column(
                card(
                    "In space",
                    self._plot(
                        lambda sample, units, models: marginals.in_space(
                            sample, units, models, lag.value
                        ),
                        lag.param.value,
                    ),
                    hint="The sample at one time lag.",
                    controls=(lag,),
                ),
                card(
                    "In time", self._plot(marginals.in_time), hint="Each site paired with itself."
                ),
            ),
        )

    @property
    def _kinds(self) -> str:
        return "shapes" if self.is_survey else "families"

    def _models(self) -> dict[str, Kriging]:
        if self.is_survey:
            return {
                SHAPE_LABELS.get(shape, shape.capitalize()): self.model.replace(space_shape=shape)
                for shape in AUTOMATIC_SHAPES
            }
        return {name: self.in_family(kind) for name, kind in _RANKED.items()}

    def _fits(self) -> dict[str, KrigingFit]:
        return {name: fit for name, model in self._models().items() if (fit := self.fit_of(model))}

    def _picked(self) -> list[str]:
        return [self.state.ranking[at] for at in self.table.picked if at < len(self.state.ranking)]

    def _fit_all(self) -> None:
        self.asked = self.model
        for name, model in self._models().items():
            self.store.request_fit(model, ("compare", name))
        self._refresh()

    def _add(self) -> None:
        if names := self._picked():
            self.add_candidates(*(self._models()[name] for name in names))
        else:
            self.store.show_error(InputError(f"Click the {self._kinds} to add first."))

    def _refresh(self) -> None:
        store, model, fits = self.store, self.model, self._fits()
        if self._described != model and not self.is_survey:
            self._described, self.state.shapes = model, ""
            store.background.drop("shapes")
            self._on_sample(
                "anisotropies", lambda sample: self._anisotropy_text(anisotropy_estimates(sample))
            )
        outcomes = {name: store.fit_of(m) for name, m in self._models().items()}
        errors = [
            f"{name}: {outcome}" for name, outcome in outcomes.items() if isinstance(outcome, str)
        ]
        waiting = (
            sum(outcome is None for outcome in outcomes.values()) if self.asked == model else 0
        )
        self.state.status = text.paragraph(
            f"Fitting {waiting} more…" if waiting else "", "hint"
        ) + text.paragraphs(errors, "error")
        ranking = sorted(fits, key=lambda name: _rank(fits[name]))
        rows = [[name, *_cells(fits[name], model.weights)] for name in ranking]
        if rows != self.table.content["rows"] or not self.table.content["header"]:
            kept = (
                self._picked()
                if self.table.picked != list(range(min(3, len(self.state.ranking))))
                else ranking[:3]
            )
            self.table.set_rows(
                [
                    "Shape" if self.is_survey else "Family",
                    "Weighted MSE",
                    "Objective",
                    "AIC or CLIC",
                    "Notes",
                ],
                rows,
                [1, 2, 3],
            )
            self.state.ranking = ranking
            self.table.picked = [ranking.index(n) for n in kept if n in ranking]

    def _on_sample(self, part: str, write: Callable[[SampleVariogram], str]) -> None:
        model = self.model
        setattr(self.state, part, text.paragraph("Computing…", "hint"))
        self.store.background.run(
            part,
            lambda: write(model.bins.sample(model.residuals(self.data))),
            lambda markup: setattr(self.state, part, markup),
            lambda error: setattr(self.state, part, text.paragraph(explain(error), "error")),
        )

    def _anisotropy_text(self, estimates: dict[str, float | None]) -> str:
        found = [
            f"{format_number(anisotropy, 3)} km {_METHODS[name]}"
            for name, anisotropy in estimates.items()
            if anisotropy
        ]
        return text.paragraph(
            f"{self.units.step} is like {'; '.join(found)}."
            if found
            else "The variogram gives no estimate."
        )

    def _fill(self) -> None:
        weights = self.model.weights

        def write(sample: SampleVariogram) -> str:
            table = shape_table(sample, weights)
            rows = [
                [
                    family.capitalize() + (f", joint {joint}" if joint else ""),
                    *map(format_number, cells),
                ]
                for (family, joint), cells in zip(table.index, table.to_numpy(), strict=True)
            ]
            return text.table(rows, header=["Family", *table.columns], numbers=range(1, 6))

        self._on_sample("shapes", write)

    def _plot(self, draw: Callable[..., hv.Overlay], *sources: Any) -> Viewable:
        def drawing() -> hv.Overlay:
            fits = self._fits()
            first = next(iter(fits.values()), None)
            sample, units = (
                (first.sample, first.units) if first else (self.store.sample, self.units)
            )
            models = {
                name: (fits[name].covariance, categorical_colour(list(self._models()).index(name)))
                for name in self._picked()
                if name in fits
            }
            return draw(sample, units, models)

        return self.live_plot(
            drawing, self.table.param.picked, self.table.param.content, "sample", *sources
        )


def _rank(fit: KrigingFit) -> float:
    """Lower is better. Likelihoods go by their criterion, which charges for parameters."""
    if fit.estimate.limits:
        return next(iter(fit.criteria.values()), np.inf)
    return fit.estimate.objective


def _cells(fit: KrigingFit, weights: int) -> list[str]:
    numbers = (
        weighted_mse(fit.sample, fit.covariance, weights),
        fit.objective,
        next(iter(fit.criteria.values()), None),
    )
    return [*map(format_number, numbers), " ".join(fit.notes)]
