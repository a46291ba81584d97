"""Waiting times in the dashboard on the German example, alone and with five tabs at work."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

from benchmarks.timing import report
from tests.browser import chromium
from tests.browser.tab import Tab
from tests.servers import serving

_COMMAND = Path(sys.executable).with_name("krigeboard")
# Resolves once the server's answer to the next click has been painted in the time series.
_WATCH = """window.painted = new Promise((resolve) => {
  let start
  addEventListener("pointerup", () => (start = performance.now()), {once: true, capture: true})
  const source = view.model.renderers[1].data_source
  const changed = () => {
    source.properties.data.change.disconnect(changed)
    requestAnimationFrame(() => requestAnimationFrame(() => resolve(performance.now() - start)))
  }
  source.properties.data.change.connect(changed)
}), null"""


@contextmanager
def dashboard() -> Iterator[tuple[Any, str]]:
    """A browser, and the address of a server that has just started."""
    with (
        tempfile.TemporaryDirectory() as folder,
        serving([_COMMAND, "serve"], Path(folder) / "log", Path.cwd()) as (_, address),
        sync_playwright() as driver,
    ):
        yield (
            driver.chromium.launch(executable_path=chromium.find(driver), args=chromium.FLAGS),
            address,
        )


def click_delay(tab: Tab, x: str, y: float) -> float:
    """The seconds from a click in the Hovmöller diagram until the time series has been painted."""
    pixel = tab.pixel("Hovmöller", x, y)
    tab.plot("Time series", _WATCH)
    tab.page.mouse.click(*pixel)
    seconds = tab.page.evaluate("window.painted") / 1000
    tab.page.wait_for_timeout(700)
    return float(seconds)


def _row(work: str, seconds: list[float]) -> None:
    print(f"| {work} | {statistics.median(seconds):.2g} s |", flush=True)


def _prepare(tab: Tab) -> None:
    tab.go("Validate")
    tab.sees("Folds on the map")
    tab.tick("Sum-metric kriging")
    tab.page.wait_for_timeout(1_500)


def main() -> None:
    """Print the median of each."""
    print("| Work | Time |\n|---|---|")
    report(
        "`krigeboard --help`", lambda: subprocess.run([_COMMAND, "--help"], capture_output=True), 5
    )
    with dashboard() as (browser, address):
        tabs, loads = [Tab(browser, address)], []
        for _ in range(5):
            start = time.perf_counter()
            tabs.append(Tab(browser, address))
            loads.append(time.perf_counter() - start)
        watcher, *workers = tabs
        _row("First plot in a new browser, with an empty cache", loads)
        _row(
            "Click to repaint",
            [click_delay(watcher, "Date.UTC(2005, 6, 1)", y) for y in range(3, 66, 7)],
        )
        _prepare(workers[0])
        start = time.perf_counter()
        workers[0].press("Run")
        workers[0].page.locator(".leaderboard tbody tr").first.wait_for()
        _row("Run to the first streamed fold", [time.perf_counter() - start])
        workers[0].sees("Finished")
        workers[0].tick("Refit in each fold")
        for tab in workers[1:]:
            _prepare(tab)
        for tab in workers:
            tab.tick("Metric kriging", "State-space")
        for tab in workers:
            tab.press("Run")
        _row(
            "Click to repaint, while five tabs validate",
            [click_delay(watcher, "Date.UTC(2005, 3, 1)", y) for y in range(5, 66, 14)],
        )


if __name__ == "__main__":
    main()
