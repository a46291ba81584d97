"""Functions: which time trends do the sites share, and how many are needed?"""

from typing import Any

import pandas as pd
import panel_material_ui as pmui
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.frame import with_unit
from dashboard.plots.models import basis
from dashboard.plots.validation import intervals
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, plot, row, with_min_height
from engine import InputError, KrigeboardError, compare_basis_sizes
from engine.errors import counted
from engine.models.basis.estimation.preparation import modelled_data
from engine.models.basis.model import BasisModel

_ABOUT = (
    "Each site's record is a mix of a few functions of time. Choose their number where the four "
    "curves level off; then check single sites under Sites."
)
_CRITERIA = {
    "mse": ("MSE", "Error at a site that was left out."),
    "r2": ("R²", "The share of its variance explained."),
    "aic": ("AIC", "Error plus a charge for each function."),
    "bic": ("BIC", "The same with a higher charge."),
}
_TEMPORAL = ("functions", "trend", "harmonics", "own_functions", "transform", "period", "shift")


class BasisFunctionsPage(BasisPage):
    """The four selection curves, above the functions and their spread."""

    title = "Functions"

    def controls(self) -> list[Any]:
        store, about = self.store, text.pane()

        def use(sites: tuple[str, ...] | None) -> None:
            self.update(basis_sites=sites)
            describe()

        def use_selected() -> None:
            if store.sites:
                use(tuple(self.ids[list(store.sites)]))
            else:
                store.show_error(InputError("Select some sites on any map first."))

        def describe() -> None:
            sites = self.model.basis_sites
            whose = "all sites" if sites is None else counted(len(sites), "chosen site")
            about.object = text.paragraph(f"Smooth functions are learned from {whose}.", "hint")

        def hold(event: Any) -> None:
            try:
                model = (
                    self.model.hold_functions(self.data)
                    if event.new
                    else self.model.replace(held=None)
                )
            except KrigeboardError as error:
                store.show_error(error)
                held.value = False
            else:
                self.update(functions=model.functions, held=model.held)

        held = pmui.Checkbox(
            label="Hold them fixed",
            description="Do not learn them again in each fold. The scores are then optimistic.",
            value=self.model.held is not None,
            size="small",
            margin=(0, 0, 0, 8),
        )
        held.param.watch(hold, "value")
        describe()
        return [
            text.pane(text.heading("Temporal functions", _ABOUT)),
            self.form(*_TEMPORAL, "extrapolation", shown=_TEMPORAL[:5]),
            about,
            row(
                button("Use selected sites", use_selected),
                button("Use all", lambda: use(None)),
                share=None,
            ),
            held,
        ]

    def inputs(self, model: BasisModel) -> object:
        return model.basis_sites, model.held, *(getattr(model, name) for name in _TEMPORAL)

    def compute(self, model: BasisModel, fit: None) -> tuple[xr.Dataset, xr.Dataset | str]:
        empirical = model.empirical_fields(self.data)
        try:
            return empirical, compare_basis_sizes(
                modelled_data(model, self.data), max(4, model.functions), model.basis_sites
            )
        except InputError as error:
            return empirical, str(error)

    def cards(self, result: tuple[xr.Dataset, xr.Dataset | str]) -> list[Viewable]:
        (empirical, sizes), count, spread = result, self.model.functions, None
        sites: list[Viewable] = []
        top: list[Viewable]
        if isinstance(sizes, str):
            top = [text.pane(text.paragraph(sizes, "empty"))]
        else:
            unit = self.units.variance if self.model.transform == "none" else ""
            top = [
                card(
                    name,
                    plot(
                        basis.criterion(
                            sizes[key].values, with_unit(name, unit if key == "mse" else ""), count
                        )
                    ),
                    hint=hint,
                )
                for key, (name, hint) in _CRITERIA.items()
            ]
            sites = self._by_site(sizes, count)
            if 0 < count < sizes.sizes["count"]:
                spread = sizes["functions"].values[count, :, :, :count]
        functions = pd.DataFrame(empirical["functions"].to_pandas()).iloc[:, 1:]
        curves = plot(basis.functions(self.axis, functions, spread))
        hint = "Shaded: the range of the smooth functions as each site is left out."
        return [
            with_min_height(row(*top, share=2), 240),
            with_min_height(
                row(card("Temporal functions", curves, hint=hint, share=4), *sites, share=3), 290
            ),
        ]

    def _by_site(self, sizes: xr.Dataset, count: int) -> list[Viewable]:
        if (count := min(max(count, 1), sizes.sizes["count"] - 1)) < 1:
            return []
        fewer, more = ((bic, 0 * bic) for bic in sizes["site_bic"].values[count - 1 : count + 1])
        labels = (f"BIC with {counted(n, 'function')}" for n in (count - 1, count))
        drawing = intervals.agreement(sizes["left_out"].values, fewer, more, *labels)
        hint = "Sites below the line gain from the last function."
        return [card("BIC at each site", plot(drawing), hint=hint, share=2)]
