import re
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import chromium
from tests.browser.tab import PATIENCE_MS, Tab
from tests.conftest import ROOT, unavailable
from tests.servers import serving

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        path = chromium.find(playwright)
        if path is None:
            unavailable("Chromium is not installed; 'make test' installs it.")
        yield playwright.chromium.launch(executable_path=path, args=chromium.FLAGS)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    command = [sys.executable, "-m", "panel", "serve", "dashboard/app.py", "--address", "127.0.0.1"]
    with serving([*command, "--warm"], log, ROOT) as (_, address):
        assert "Traceback" not in log.read_text()
        yield address, log


@pytest.fixture
def open_tab(browser, server, request):
    """Opens tabs, on the module's START page if it has one.

    An outside request, a console error or a server traceback fails the test.
    """
    address, log = server
    usual = getattr(request.module, "START", None)
    logged, tabs = len(log.read_text()), []

    def opener(start=usual, script=None):
        tabs.append(Tab(browser, address, start, script))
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
