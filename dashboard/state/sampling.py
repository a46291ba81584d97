"""An MCMC run: a thread that grows the chains, and reports whenever the tab is ready for more."""

import threading
import time
from collections.abc import Callable
from functools import partial

from dashboard.state.background import Background
from engine import BasisFit, Chains

_PAUSE_SECONDS = 0.5


def start_sampling(
    fit: BasisFit,
    draws: int,
    chains: int,
    background: Background,
    show: Callable[[Chains, bool], None],
    failed: Callable[[Exception], None],
) -> threading.Event:
    """Call `show` with the chains so far and whether more will come. Setting the event stops it."""
    cancel, drawn = threading.Event(), threading.Event()

    def report(so_far: Chains, running: bool) -> None:
        def draw() -> None:
            show(so_far, running)
            background.post(drawn.set)  # queued behind the updates that were just set off

        drawn.clear()
        background.post(draw)

    def drive() -> None:
        due = 0.0
        try:
            for so_far in fit.stream_mcmc(draws, chains):
                if cancel.is_set() or background.tab_is_closed:
                    break
                if not drawn.is_set():
                    due = time.monotonic() + _PAUSE_SECONDS
                elif time.monotonic() >= due:
                    report(so_far, True)
            report(so_far, False)
        except Exception as error:
            background.post(partial(failed, error))

    drawn.set()
    threading.Thread(target=drive, name="mcmc", daemon=True).start()
    return cancel
