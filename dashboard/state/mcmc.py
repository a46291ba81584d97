"""An MCMC run: a thread that extends the chains, and reports whenever the tab is ready for more."""

import threading
import time
from collections.abc import Callable
from functools import partial

from dashboard.state.background import Background
from engine import BasisFit, Chains

_PAUSE_SECONDS = 0.5


def start_mcmc(
    fit: BasisFit,
    draws: int,
    chains: int,
    background: Background,
    show: Callable[[Chains, bool], object],
    failed: Callable[[Exception], None],
) -> threading.Event:
    """Start sampling in a thread, and return the event that cancels it.

    `show` is called on the event loop with the chains so far, and whether more draws will come.
    """
    cancel, drawn = threading.Event(), threading.Event()

    def report(partial_chains: Chains, running: bool) -> None:
        def draw() -> None:
            show(partial_chains, running)
            background.post(drawn.set)  # queued behind the updates that were just set off

        drawn.clear()
        background.post(draw)

    def sample() -> None:
        next_report_at = 0.0
        try:
            for partial_chains in fit.stream_mcmc(draws, chains):
                if cancel.is_set() or background.tab_is_closed:
                    break
                if not drawn.is_set():
                    next_report_at = time.monotonic() + _PAUSE_SECONDS
                elif time.monotonic() >= next_report_at:
                    report(partial_chains, True)
            report(partial_chains, False)
        except Exception as error:
            background.post(partial(failed, error))

    drawn.set()
    threading.Thread(target=sample, name="mcmc", daemon=True).start()
    return cancel
