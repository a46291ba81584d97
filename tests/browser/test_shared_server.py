import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs, urlsplit

import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id
from tornado.httpclient import HTTPClientError
from tornado.websocket import websocket_connect

from tests.browser.gate import KRIGEBOARD
from tests.browser.tab import PATIENCE_MS, Tab
from tests.conftest import ROOT
from tests.servers import serving

pytestmark = pytest.mark.browser


async def first_message(address):
    protocols = ["bokeh", generate_jwt_token(generate_session_id())]
    try:
        socket = await websocket_connect(f"ws{address[4:]}ws", subprotocols=protocols)
    except HTTPClientError:
        return None
    return await socket.read_message()


def test_nothing_is_served_without_the_password(browser, tmp_path):
    command = [*KRIGEBOARD, "serve", "--password", "correct horse"]
    with serving(command, tmp_path / "log", ROOT) as (_, address), ThreadPoolExecutor(1) as pool:
        page, outside = browser.new_page(), []
        page.on(
            "request",
            lambda r: r.url.startswith((address, "data:", "blob:")) or outside.append(r.url),
        )
        for path in ("", "autoload.js?bokeh-autoload-element=1", "metadata"):
            assert page.request.get(address + path, max_redirects=0).status in (302, 401, 403, 404)
        assert pool.submit(asyncio.run, first_message(address)).result() is None
        page.goto(address)
        for password, words in (("wrong", "is not right"), ("correct horse", "Hovmöller")):
            page.get_by_label("Name").fill("analyst")
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Sign in").click()
            page.get_by_text(words).first.wait_for(timeout=PATIENCE_MS)
        page.context.close()
    assert outside == []


def test_a_visitor_gets_a_copy_and_a_reader_only_the_report(open_tab):
    def key_of(tab):
        return parse_qs(urlsplit(tab.page.url).query).get("study", [""])[0]

    owner = open_tab("Study", example="synthetic-counts")
    owner.press("Make the link")
    owner.sees("It shows the report of")
    link = owner.page.get_by_role("textbox", name="Link to the report").input_value()
    key = key_of(owner)
    owner.check_finish()
    owner.page.reload()
    owner.sees("All work is saved")

    visitor = open_tab("Study")
    visitor.page.goto(owner.page.url)
    visitor.sees("saved from another browser")
    visitor.go("Validate")
    visitor.tick("Overall mean")
    visitor.sees("your own copy")
    visitor.until(lambda: key_of(visitor) not in ("", key))
    visitor.check_finish()

    visitor.page.goto(link)
    visitor.page.frame_locator("iframe").get_by_role("heading").first.wait_for()
    visitor.check_finish()
    assert key not in link + visitor.page.content()
    assert (key_of(owner), visitor.page.get_by_role("navigation").count()) == (key, 0)


WATCHED_APP = """
import weakref
from dashboard import shell

if not hasattr(shell, "watched"):
    shell.watched, build = True, shell.Store.__init__

    def watched(store, *arguments, build=build, finalize=weakref.finalize):
        build(store, *arguments)
        finalize(store, print, "A store was freed", flush=True).atexit = False

    shell.Store.__init__ = watched
shell.create_app().servable()
"""


def test_a_closed_tab_s_work_is_freed(browser, tmp_path):
    (tmp_path / "app.py").write_text(WATCHED_APP)
    prompt = ["--unused-session-lifetime", "8000", "--check-unused-sessions", "500"]
    command = [
        sys.executable,
        "-m",
        "panel",
        "serve",
        tmp_path / "app.py",
        *prompt,
        "--address",
        "127.0.0.1",
    ]
    with serving(command, tmp_path / "log", ROOT) as (_, address):
        tab = Tab(browser, f"{address}app", example="synthetic-counts")
        tab.go("Validate")
        tab.tick("Overall mean")
        tab.press("Run")
        tab.sees("Finished")
        tab.page.goto("about:blank")
        tab.until(lambda: "A store was freed" in (tmp_path / "log").read_text())
        tab.page.context.close()
