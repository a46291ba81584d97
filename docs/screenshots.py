"""Makes the manual's pictures, in ``docs/images``, by driving the dashboard in Chromium.

Run ``python -m docs.screenshots`` from the root of a clone that has the ``dev`` extra installed. It
analyses the German PM10 example, which takes a few minutes.
"""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, Page, expect, sync_playwright

from tests.browser import chromium
from tests.browser.tab import PATIENCE_MS, Tab
from tests.servers import serving

ROOT = Path(__file__).resolve().parent.parent
DRAWING_MS = 8_000  # time for a page's plots to appear


def save(page: Page, name: str) -> None:
    """Save what the page shows, with a palette of 256 colours to keep the file small."""
    page.mouse.move(0, 0)  # so that no tooltip is open
    page.wait_for_timeout(DRAWING_MS)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


def photograph_dashboard(tab: Tab, report: Path) -> None:
    """Follow the tutorial, and download its report to `report`."""
    save(tab.page, "overview")
    tab.go("Check")
    tab.sees("Data check")
    save(tab.page, "data-check")
    tab.go("Variogram")
    tab.sees("Joint range")
    save(tab.page, "variogram")

    tab.press("Find the best model")
    expect(tab.page.locator(".answer .finding")).to_be_visible(timeout=10 * PATIENCE_MS)
    save(tab.page, "leaderboard")
    tab.go("Verdict")
    save(tab.page, "verdict")
    tab.go("Map")
    tab.shown_rows("places")
    save(tab.page, "map")

    tab.go("Report")
    tab.page.locator(".preview[aria-busy=false]").wait_for()
    save(tab.page, "report-editor")
    with tab.page.expect_download() as download:
        tab.press("Download the report")
    download.value.save_as(report)


def photograph_report(browser: Browser, report: Path) -> None:
    """Save the report's first page."""
    page = browser.new_page(viewport={"width": 760, "height": 900})
    page.goto(report.as_uri())
    bottom = page.locator(".answer").evaluate("part => part.getBoundingClientRect().bottom")
    page.set_viewport_size({"width": 760, "height": int(bottom) + 30})
    save(page, "report")


def main() -> None:
    """Start a server and a browser, and make every picture."""
    expect.set_options(timeout=PATIENCE_MS)
    serve = [sys.executable, "-m", "panel", "serve", "dashboard/app.py", "--address", "127.0.0.1"]
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(serve, Path(folder) / "log", ROOT) as (_, address),
        sync_playwright() as playwright,
    ):
        executable = chromium.find(playwright)
        browser = playwright.chromium.launch(executable_path=executable, args=chromium.FLAGS)
        report = Path(folder) / "report.html"
        photograph_dashboard(Tab(browser, address), report)
        photograph_report(browser, report)


if __name__ == "__main__":
    main()
