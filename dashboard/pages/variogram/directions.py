"""Directions: does dependence differ by direction or drift, and which pairs stand out?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.variogram.working import VariogramPage
from dashboard.plots.variograms import directions
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import card, column, dropdown, plot, row
from engine import cross_correlations, variogram_cloud, variogram_map
from engine.data.units import Units
from engine.errors import explain, listing

_MAX_SITES = 500
_LINES = {"North-south": 0, "Northeast-southwest": 45, "East-west": 90, "Southeast-northwest": 135}


class DirectionsPage(VariogramPage):
    """Four views of the pairs at one lag, after the Fit page's transform and trend."""

    title = "Directions"

    def build(self) -> Viewable:
        self.lag = dropdown("Time lag (steps)", list(range(7)), width=140, value=1)
        if self.is_survey:
            self.lag.param.update(value=0, visible=False)
        self.body = column()
        self.about = text.pane()
        self._compute()
        self.follow(self._compute, "variogram_model", "sample", self.lag.param.value)
        return column(row(self.about, self.lag, share=None), self.body)

    def _compute(self) -> None:
        model, lag, count = self.model, self.lag.value, self.data.sizes["site"]

        def work() -> dict[str, Any]:
            some = np.sort(np.random.default_rng(0).permutation(count)[:_MAX_SITES])
            data = model.residuals(self.data).isel(site=some)
            bins = model.bins.replace(lag_edges=sorted({max(lag - 0.5, 0.5), lag + 0.5}))
            samples = {
                name: bins.replace(direction=angle).sample(data) for name, angle in _LINES.items()
            }
            return {
                "units": Units.of(data),
                "samples": samples,
                "map": variogram_map(
                    data,
                    lag,
                    cutoff=float(samples["East-west"].edges[-1]),
                    cells=int(np.clip(len(some) ** 0.5 / 2, 2, 10)),
                ),
                "cloud": variogram_cloud(data, lag),
                "correlations": None if self.is_survey else cross_correlations(data, max(lag, 1)),
            }

        def failed(error: Exception) -> None:
            self.renew(self.body, lambda: [text.pane(text.paragraph(explain(error), "error"))])

        self.about.object = text.paragraph("Computing…", "hint")
        self.store.background.run(
            "directions",
            work,
            lambda result: self.renew(self.body, lambda: self._cards(result, lag)),
            failed,
        )

    def _cards(self, result: dict[str, Any], lag: int) -> list[Viewable]:
        units: Units = result["units"]
        thinned = f", at {_MAX_SITES} random sites" if self.data.sizes["site"] > _MAX_SITES else ""
        at_lag = "" if self.is_survey else f" at lag {units.step.times(lag)}"
        self.about.object = text.heading(f"Pairs of {units.variable}{at_lag}{thinned}")
        by_direction = card(
            "By direction",
            plot(directions.by_direction(result["samples"], units)),
            hint="A lower curve means a longer range in that direction.",
        )
        by_displacement = card(
            "Variogram map",
            plot(directions.variogram_map(result["map"], units)),
            hint="By the displacement between two sites. An oval means anisotropy."
            if self.is_survey
            else "By the later value's displacement. Drift moves the darkest cell off centre.",
        )
        below = [self._cloud(result["cloud"], units)]
        if not self.is_survey:
            lead = (
                f"Correlation with the other site {units.step.times(max(lag, 1))} later, minus the "
                "reverse. A rising line means drift that way."
            )
            asymmetry = plot(directions.asymmetry(result["correlations"]))
            below.insert(0, card("Which site leads", asymmetry, hint=lead))
        return [row(by_direction, by_displacement), row(*below)]

    def _cloud(self, pairs: pd.DataFrame, units: Units) -> Viewable:
        ids = pd.Index(self.data["site"].values)
        ends = np.column_stack([ids.get_indexer(pairs[name]) for name in ("site", "other_site")])

        def draw() -> hv.Overlay:
            inside = np.isin(ends, self.store.sites)
            marked = inside.all(axis=1) if len(self.store.sites) > 1 else inside.any(axis=1)
            return on_pick(
                directions.cloud(pairs, np.asarray(marked), units),
                lambda rows: self.store.select(ends[rows].ravel()),
            )

        def title() -> str:
            chosen = listing(ids[list(self.store.sites)], 4)
            return text.heading(
                "Cloud",
                f"A random {len(pairs):,} pairs. Click one to select its sites. Selected: "
                f"{chosen}.",
            )

        return card(self.live_text(title, "sites"), self.live_plot(draw, "sites"))
