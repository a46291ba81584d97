"""With the real contexts of Bokeh's server, but without a socket."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from bokeh.server.contexts import ApplicationContext
from panel.io.application import Application
from panel.io.state import set_curdoc
from tornado.ioloop import IOLoop

from dashboard.patches.deferral import Deferral


@pytest.mark.parametrize("is_connected", [False, True])
def test_work_is_put_off_and_is_posted_only_to_a_browser_that_has_connected(is_connected):
    async def tab():
        context = ApplicationContext(Application(), io_loop=IOLoop.current())
        session = await context.create_session_if_needed("tab")
        done, posted = asyncio.Event(), []
        with set_curdoc(session.document):
            deferral = Deferral(lambda work: (posted.append(work), work()))
        deferral.call(done.set)
        assert not done.is_set()
        if is_connected:  # a quick browser connects before the work begins
            session.subscribe(object())
        await asyncio.wait_for(done.wait(), 60)
        assert bool(posted) == is_connected
        await session.with_document_locked(lambda: None)

    with ThreadPoolExecutor(1) as thread:  # Playwright may be running a loop in this one
        thread.submit(asyncio.run, tab()).result()


def test_outside_a_server_the_work_is_done_at_once():
    done = []
    Deferral(pytest.fail).call(lambda: done.append(True))
    assert done
