"""Waiting times in the dashboard on the German example, alone and with five tabs at work.

With ``--quick``, only the first plot and the click are measured.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import expect, sync_playwright

from benchmarks.timing import report
from tests.browser import chromium
from tests.browser.tab import PATIENCE_MS, Tab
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
# The milliseconds since the page was asked for, once its Hovmöller diagram has been painted.
_FIRST_PLOT = """() => {
  const isDiagram = (view) =>
    view.model.below?.some((axis) => axis.axis_label === "Date") &&
    view.model.renderers.some((layer) => layer.glyph?.type.startsWith("Image")) &&
    view.has_finished()
  return window.Bokeh?.index && [...Bokeh.index.all_views()].some(isDiagram) && performance.now()
}"""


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


def first_plot(browser: Any, address: str) -> float:
    """The seconds until the first plot in a browser with an empty cache, which is then closed."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(address, wait_until="commit")
    painted = page.wait_for_function(_FIRST_PLOT, polling=25, timeout=PATIENCE_MS)
    seconds = painted.json_value() / 1000
    page.context.close()
    time.sleep(2)  # until all is quiet
    return float(seconds)


def compare_first_plots(browser: Any, address: str, repeats: int = 7) -> None:
    """Print the time to the first plot, beside a bare Panel page's. The two take turns."""
    command = [sys.executable, "-m", "benchmarks.bare_page"]
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(command, Path(folder) / "log", Path.cwd()) as (_, bare_address),
    ):
        for warming in (address, bare_address):
            first_plot(browser, warming)
        time.sleep(10)  # the dashboard compiles its loops
        pairs = [
            [first_plot(browser, at) for at in (address, bare_address)] for _ in range(repeats)
        ]
    own, bare = map(list, zip(*pairs, strict=True))
    _row("First plot in a new browser, with an empty cache", own)
    _row("The same for a bare Panel page with four such plots", bare)
    print(f"| Their ratio | {statistics.median(own) / statistics.median(bare):.2f} |", flush=True)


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


def _run(tab: Tab) -> list[float]:
    """The seconds from a tab's first Run until scores, plots and the last fold can be seen."""
    tab.go("Leaderboard")
    tab.sees("Folds on the map")
    tab.tick("Sum-metric kriging")
    tab.page.wait_for_timeout(2_500)
    start, seconds = time.perf_counter(), []
    tab.press("Run")
    for is_there in (
        lambda: tab.rows("leaderboard"),
        lambda: tab.plot("Error by site", "data(1).color.some(Number.isFinite)"),
        tab.text("Finished").is_visible,
    ):
        tab.until(is_there)
        seconds.append(time.perf_counter() - start)
    tab.page.wait_for_timeout(1_500)
    return seconds


def main() -> None:
    """Print the median of each."""
    expect.set_options(timeout=PATIENCE_MS)
    print("| Work | Time |\n|---|---|")
    report(
        "`krigeboard --help`", lambda: subprocess.run([_COMMAND, "--help"], capture_output=True), 5
    )
    with dashboard() as (browser, address):
        compare_first_plots(browser, address)
        watcher = Tab(browser, address)
        watcher.page.wait_for_timeout(2_000)
        _row(
            "Click to repaint",
            [click_delay(watcher, "Date.UTC(2005, 6, 1)", y) for y in range(3, 66, 7)],
        )
        if "--quick" in sys.argv:
            return
        workers = [Tab(browser, address) for _ in range(5)]
        stages = ("the first fold's scores", "its plots", "the end of 69 refitted folds")
        for stage, seconds in zip(stages, zip(*map(_run, workers), strict=True), strict=True):
            _row(f"Run to {stage}", list(seconds))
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
