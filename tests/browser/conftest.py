import re
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import dashboard
from tests.browser import chromium
from tests.browser.gate import PANEL, Gate
from tests.browser.tab import Tab
from tests.conftest import ROOT, unavailable
from tests.servers import serving

# A test's page does not live long enough to repay optimised code or frequent garbage collection.
SHORT_LIVED = "--js-flags=--no-opt --no-maglev --min-semi-space-size=64"


@pytest.fixture(scope="package")
def browser():
    """Not for the whole session: Playwright's event loop would keep others from running."""
    with sync_playwright() as playwright:
        path = chromium.find(playwright)
        if path is None:
            unavailable("Chromium is not installed; 'make test' installs it.")
        flags = [*chromium.FLAGS, SHORT_LIVED]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """The dashboard as `make serve` starts it, for all tests of this process."""
    log = tmp_path_factory.mktemp("server") / "log"
    app = Path(dashboard.__file__).with_name("app.py")
    command = [*PANEL, "serve", app, "--address", "127.0.0.1", "--warm"]
    with serving(command, log, ROOT) as (_, address):
        assert "Traceback" not in log.read_text()
        yield f"{address}app", log


@pytest.fixture
def gate(server):
    """Holds back the shared server's folds until the test ends."""
    gate = Gate(server[1].parent / "home")
    yield gate
    gate.open()


@pytest.fixture
def open_tab(browser, server, request):
    """Opens tabs, on the module's START page if it has one.

    An outside request, a console error or a server traceback fails the test.
    """
    address, log = server
    usual = getattr(request.module, "START", None)
    logged, tabs = len(log.read_text()), []

    def opener(start=usual, script=None, example=None):
        tabs.append(Tab(browser, address, start, script, example))
        return tabs[-1]

    yield opener
    faults = [fault for tab in tabs for fault in tab.faults]
    for tab in tabs:
        tab.page.context.close()
    assert faults == []
    # Panel logs a harmless error when a tab closes in the middle of a message.
    entries = re.split(r"(?m)^(?=\d{4}-\d\d-\d\d )", log.read_text()[logged:])
    errors = [entry for entry in entries if re.search("Traceback|could not be applied", entry)]
    assert [entry for entry in errors if "WebSocketClosedError" not in entry] == []


@pytest.fixture
def tab(open_tab):
    return open_tab()
