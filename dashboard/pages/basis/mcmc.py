"""MCMC: how uncertain are the parameters, without the normal approximation?"""

import threading
from typing import Any

import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.basis.step import Step
from dashboard.plots.frame import with_unit
from dashboard.plots.models import chains as chain_plots
from dashboard.state.sampling import start_sampling
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, choice, column, row
from engine import BasisFit, Chains
from engine.data.units import format_number
from engine.models.basis.model import BasisModel
from engine.numerics.arrays import Floats

_ABOUT = (
    "Chains wander among the parameter values that the data support. They have settled when their "
    "traces overlap, R-hat is below 1.05, and the effective size is some hundreds."
)
_HEADER = ["Parameter", "Estimate", "Posterior median", "95% interval", "R-hat", "Effective size"]


class _Progress(param.Parameterized):
    chains: Chains | None = param.Parameter()
    running: bool = param.Boolean()


class Mcmc(Step):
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
        rows, progress = result.parameters, _Progress()
        which = choice(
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

        traces = self.live_plot(lambda: chain_plots.traces(*picked(False)), *sources)
        density = self.live_plot(
            lambda: chain_plots.densities(*picked(True), rows[which.value]), *sources
        )
        summary = self.live_text(
            lambda: _summary(result, progress.chains), sources[0], css_classes=["posterior"]
        )
        status = self.live_text(lambda: _status(progress), sources[0], progress.param.running)
        return [
            card(status, controls=self._run_controls(result, progress), share=None),
            row(
                card("Traces", traces, controls=(which,), share=3),
                card(
                    "Density",
                    density,
                    hint="Red: the estimate. Grey: its normal approximation.",
                    share=2,
                ),
            ),
            column(card("Posterior summary", summary, share=None), scroll=True),
        ]

    def _run_controls(self, fit: BasisFit, progress: _Progress) -> tuple[Any, ...]:
        draws = choice("Draws", [1_000, 2_500, 10_000, 50_000], width=110, value=2_500)
        count = choice("Chains", [1, 2, 3, 4], width=90, value=2)

        def failed(error: Exception) -> None:
            progress.running = False
            self.store.complain(error)

        def start() -> None:
            progress.running = True
            self.cancel = start_sampling(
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


def _status(progress: _Progress) -> str:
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
            format_number(row.median, 3),
            f"{format_number(row.lower95, 3)} to {format_number(row.upper95, 3)}",
            format_number(row.r_hat, 3),
            format_number(np.round(row.effective_size)),
        ]
        for parameter, row in zip(fit.parameters, table.itertuples(), strict=True)
    ]
    unsettled = (table["r_hat"] > 1.05).any() or (table["effective_size"] < 100).any()
    warning = "Some parameters have not settled. Take more draws before relying on them."
    return text.paragraph(warning * bool(unsettled), "warning") + text.table(
        rows, header=_HEADER, numbers=range(1, 6)
    )
