"""MCMC: how uncertain are the parameters, without the normal approximation?"""

import threading
from typing import Any

import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.frame import with_unit
from dashboard.plots.models.chains import density_plot, trace_plot
from dashboard.state.mcmc import start_mcmc
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, dropdown, row, with_min_height
from engine import BasisFit, Chains
from engine.data.units import format_number
from engine.models.basis.model import BasisModel
from engine.numerics.arrays import Floats

_ABOUT = (
    "Chains wander among the parameter values that the data support. They have settled when their "
    "traces overlap, R-hat is below 1.05, and the effective size is some hundreds."
)
_HEADER = ["Parameter", "Estimate", "Posterior median", "95% interval", "R-hat", "Effective size"]


class _McmcState(param.Parameterized):
    chains: Chains | None = typed(param.Parameter())
    running: bool = typed(param.Boolean())


class McmcPage(BasisPage):
    """Traces and densities that grow as the chains run, and a summary."""

    title = "MCMC"
    needs_fit = True
    cancel = threading.Event()

    def controls(self) -> list[Any]:
        return [text.pane(text.heading("Metropolis-Hastings", _ABOUT))]

    def compute(self, model: BasisModel, fit: BasisFit) -> BasisFit:
        return fit

    def close(self) -> None:
        self.cancel.set()
        super().close()

    def cards(self, result: BasisFit) -> list[Viewable]:
        self.cancel.set()
        rows, progress = result.parameters, _McmcState()
        which = dropdown(
            "Parameter",
            {row.label: at for at, row in enumerate(rows)},
            width=280,
            value=len(rows) - 1,
        )
        sources = (progress.param.chains, which.param.value)

        def picked(settled: bool) -> tuple[Floats, str]:
            chains, parameter = progress.chains, rows[which.value]
            draws = (
                np.empty((0, 0))
                if chains is None
                else (chains.settled if settled else chains.draws)[:, :, which.value]
            )
            return draws, with_unit(parameter.label, parameter.unit)

        traces = self.live_plot(lambda: trace_plot(*picked(False)), *sources)
        density = self.live_plot(lambda: density_plot(*picked(True), rows[which.value]), *sources)
        summary = self.live_text(
            lambda: _summary(result, progress.chains), sources[0], css_classes=["posterior"]
        )
        status = self.live_text(lambda: _status(progress), sources[0], progress.param.running)
        return [
            card(status, controls=self._run_controls(result, progress), share=None),
            with_min_height(
                row(
                    card("Traces", traces, controls=(which,), share=3),
                    card(
                        "Density",
                        density,
                        hint="Red: the estimate. Grey: its normal approximation.",
                        share=2,
                    ),
                ),
                300,
            ),
            card("Posterior summary", summary, share=None),
        ]

    def _run_controls(self, fit: BasisFit, progress: _McmcState) -> tuple[Any, ...]:
        draws = dropdown("Draws", [1_000, 2_500, 10_000, 50_000], width=110, value=2_500)
        count = dropdown("Chains", [1, 2, 3, 4], width=90, value=2)

        def failed(error: Exception) -> None:
            progress.running = False
            self.store.show_error(error)

        def start() -> None:
            progress.running = True
            self.cancel = start_mcmc(
                fit,
                draws.value,
                count.value,
                self.store.background,
                lambda chains, running: progress.param.update(chains=chains, running=running),
                failed,
            )

        run = button("Sample", start, variant="contained", align="center")
        progress.param.watch(lambda event: setattr(run, "disabled", event.new), "running")
        return draws, count, run, button("Stop", lambda: self.cancel.set(), align="center")


def _status(progress: _McmcState) -> str:
    if (chains := progress.chains) is None:
        return text.heading("Chains", "Starting…" if progress.running else "Press Sample to start.")
    state = "Running" if progress.running else "Ended"
    return text.heading(
        "Chains",
        f"{state}: {chains.draws.shape[1]:,} draws each, {chains.acceptance_rate:.0%} accepted.",
    )


def _summary(fit: BasisFit, chains: Chains | None) -> str:
    if chains is None:
        return ""
    table = chains.summary()
    rows = [
        [
            with_unit(parameter.label, parameter.unit),
            format_number(parameter.value, 3),
            format_number(row["median"], 3),
            f"{format_number(row['lower95'], 3)} to {format_number(row['upper95'], 3)}",
            format_number(row["r_hat"], 3),
            format_number(np.round(row["effective_size"])),
        ]
        for parameter, row in zip(fit.parameters, table.to_dict("records"), strict=True)
    ]
    unsettled = (table["r_hat"] > 1.05).any() or (table["effective_size"] < 100).any()
    warning = "Some parameters have not settled. Take more draws before relying on them."
    return text.paragraph(warning if unsettled else "", "warning") + text.table(
        rows, header=_HEADER, numbers=range(1, 6)
    )
