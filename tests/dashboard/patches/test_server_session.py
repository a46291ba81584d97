"""With the real contexts of Bokeh's server, but without a socket."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from bokeh.document import Document
from bokeh.io import curdoc
from bokeh.server.contexts import ApplicationContext
from panel.io.application import Application
from panel.io.document import MockSessionContext
from tornado.ioloop import IOLoop

from dashboard.patches.server_session import call_on_next_tick, event_loop, is_connected, is_served

LOOK = "Compare dashboard/patches/server_session.py with bokeh/server/contexts.py and session.py."


def test_a_session_shows_its_loop_and_its_connection_until_it_ends():
    async def life_of_a_session():
        context = ApplicationContext(Application(), io_loop=IOLoop.current())
        session = await context.create_session_if_needed("tab")
        document, connection, called = session.document, object(), asyncio.Event()
        assert is_served(document), LOOK
        assert event_loop(document) is IOLoop.current(), LOOK
        assert not is_connected(document), LOOK
        session.subscribe(connection)
        assert is_connected(document), LOOK
        session.unsubscribe(connection)
        assert not is_connected(document), LOOK
        call_on_next_tick(document, called.set)
        await asyncio.wait_for(called.wait(), 60)
        await session.with_document_locked(lambda: None)  # the callback has ended
        session.destroy()
        call_on_next_tick(document, called.set)
        assert curdoc() is not document, LOOK

    with ThreadPoolExecutor(1) as thread:  # Playwright may be running a loop in this one
        thread.submit(asyncio.run, life_of_a_session()).result()


def test_a_plain_document_and_panel_s_warm_up_session_are_not_served():
    document = Document()
    assert not is_served(document), LOOK
    context = MockSessionContext(document=document)
    document._session_context = lambda: context
    assert document.session_context is context, LOOK
    assert not is_served(document), f"See MockSessionContext in panel/io/document.py. {LOOK}"
