"""Estimates: what did the model find, and how well does it hold when sites are left out?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.validation import intervals
from dashboard.state.run import run_status
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, column, dropdown, row, with_min_height
from dashboard.wording import estimate_rows
from engine import BasisFit, Scheme, Validation, make_folds, score
from engine.data.units import format_number
from engine.errors import explain
from engine.models.basis.model import BasisModel
from engine.models.basis.reporting import field_label
from engine.validation.scores import exponentiated

_STAGES = {"regression": "Regression", "with_fields": "With the fields", "mean": "In full"}
_NOT_VALIDATED = "Press Validate to predict left-out sites and see the estimates by fold."


class BasisEstimatesPage(BasisPage):
    """The parameters with intervals and folds, and the model's weights beside the sites' own."""

    title = "Estimates"
    needs_fit = True

    def controls(self) -> list[Any]:
        store = self.store

        def validate() -> None:
            store.ticked = tuple(dict.fromkeys([*store.ticked, self.name]))
            store.validate()

        return [
            text.pane(text.heading("Estimation")),
            self.form("likelihood", "starts", "coefficients", "fixed"),
            text.pane(text.heading("Validation", "Runs with the other models that are ticked.")),
            self.plan_form(),
            row(
                button("Validate", validate, variant="contained"),
                button("Cancel", store.cancel),
                share=None,
            ),
            self.exponentiate_box(),
        ]

    def compute(self, model: BasisModel, fit: BasisFit) -> tuple[BasisFit, xr.Dataset, xr.Dataset]:
        return fit, model.empirical_fields(self.data), fit.beta_fields(self.data)

    def cards(self, result: tuple[BasisFit, xr.Dataset, xr.Dataset]) -> list[Viewable]:
        fit, empirical, fields = result
        table, name = fit.parameter_table(), self.name

        def validation() -> Validation | None:
            run = self.store.run
            return (
                run.validation
                if run and run.data is self.data and fit.model in run.models
                else None
            )

        def by_fold() -> pd.DataFrame:
            found = validation()
            return (found.estimates(name) if found and found.refit else pd.DataFrame()).reindex(
                columns=table.index
            )

        def estimates() -> str:
            header, *rows = estimate_rows(table, by_fold())
            top = f"{str(fit.objective_name).capitalize()} {fit.objective:,.2f}"
            if len(optima := fit.estimate.optima) > 1:
                top += f". The starts reached {'; '.join(f'{height:,.2f}' for height in optima)}."
            return "".join(
                [
                    text.paragraph(top),
                    text.paragraphs(fit.notes, "warning"),
                    text.table(rows, header=header, numbers=[1, 2, 3]),
                ]
            )

        spread = self.live_plot(lambda: intervals.estimates_by_fold(table, by_fold()), "run")
        scores = self.live_text(
            lambda: self._scores(validation(), name),
            "run",
            "exponentiate",
            css_classes=["held-out"],
        )
        hint = "Each fold's estimate against that of all data. Shaded: the 95% interval."
        return [
            row(
                column(
                    card("Held-out error", scores, share=None),
                    self._stages(self.model),
                    card(
                        "Parameters",
                        self.live_text(estimates, "run", css_classes=["estimates"]),
                        share=None,
                    ),
                    scroll=True,
                ),
                column(
                    with_min_height(
                        card("Spread over folds", spread, hint=hint, share=4), 120 + 14 * len(table)
                    ),
                    with_min_height(self._weights(empirical, fields), 240),
                    scroll=True,
                ),
            )
        ]

    def _scores(self, validation: Validation | None, name: str) -> str:
        if validation is None or name not in validation.predictions_by_model:
            return text.paragraph(
                run_status(self.store.run) if validation else _NOT_VALIDATED, "hint"
            )
        tables = {self.value_label: validation.predictions_by_model[name]}
        if self.store.exponentiate and self.model.transform == "none":
            tables[f"exp({self.units.variable})"] = exponentiated(tables[self.value_label])
        scores = {label: score(table) for label, table in tables.items()}
        rows = [
            [
                label,
                format_number(s["rmse"]),
                format_number(s["r2"], 3),
                f"{s['coverage95']:.1%}" if s["n"] else "–",
            ]
            for label, s in scores.items()
        ]
        table = text.table(rows, header=["Scale", "RMSE", "R²", "95% coverage"], numbers=[1, 2, 3])
        return (
            table
            + text.paragraph(run_status(self.store.run), "hint")
            + text.paragraphs(validation.problems[:3], "error")
        )

    def _stages(self, model: BasisModel) -> Viewable:
        store, pane = self.store, text.pane(css_classes=["stages"])

        def work(scheme: Scheme, exponentiate: bool) -> str:
            folds = make_folds(self.data, scheme)
            table = model.stage_scores(self.data, folds, exponentiate=exponentiate)
            rows = [
                [_STAGES[str(stage)], *map(format_number, cells)]
                for stage, cells in table.iterrows()
            ]
            header = ["Stage", "RMSE", "R²", "RMSE of averages", "Their R²"]
            scale = "With the logarithm undone." if exponentiate else f"Of {self.modelled_label}."
            return text.table(rows, header=header, numbers=range(1, 5)) + text.paragraph(
                scale, "hint"
            )

        def show(markup: str) -> None:
            pane.object = markup

        def run() -> None:
            asked = store.plan.scheme, store.exponentiate
            show(text.paragraph("Fitting each fold…", "info"))
            store.background.run(
                pane,
                lambda: work(*asked),
                show,
                lambda e: show(text.paragraph(explain(e), "error")),
            )

        def clear() -> None:
            store.background.drop(pane)
            show("")

        self.follow(clear, "plan", "exponentiate")
        hint = "What each stage adds, for single values and for long-term averages."
        return card(
            "By stage", pane, hint=hint, controls=(button("Score the stages", run),), share=None
        )

    def _weights(self, empirical: xr.Dataset, fields: xr.Dataset) -> Viewable:
        field = dropdown(
            "Field",
            {field_label(name): name for name in fields["field"].values.tolist()},
            width=130,
        )

        def draw() -> hv.Overlay:
            own, modelled = empirical.sel(field=field.value), fields.sel(field=field.value)
            x = own["beta"].values, own["standard_error"].values
            y = modelled["mean"].values, np.sqrt(modelled["variance"].values)
            label = self.weight_label(field.value)
            return intervals.agreement(self.ids, x, y, f"{label}, site's own", f"{label}, model")

        hint = "With 95% intervals. Short records are pulled towards their neighbours."
        return card(
            "Model against empirical weights",
            self.live_plot(draw, field.param.value),
            hint=hint,
            controls=(field,),
            share=3,
        )
