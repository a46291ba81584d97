import panel as pn
import pytest
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import Button
from panel.io.application import Application
from panel.models.browser import BrowserInfo

from dashboard.patches.readiness import Readiness

LOOK = (
    "Compare dashboard/patches/readiness.py with bokeh/document/callbacks.py, and with hold and "
    "state._connected in panel/io."
)


def change_from_browser(document, model, name, value):
    event = {"kind": "ModelChanged", "model": model.ref, "attr": name, "new": value}
    document.apply_json_patch({"events": [event]}, setter=object())


def click_from_browser(document, button):
    values = {"type": "map", "entries": [["model", button.ref]]}
    click = {"type": "event", "name": "button_click", "values": values}
    event = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": click}
    document.apply_json_patch({"events": [event]}, setter=object())


SIGNS_OF_A_PAGE = {
    "report": lambda document, _: document.callbacks.trigger_event(DocumentReady()),
    "change": lambda document, button: change_from_browser(document, button, "label", "typed"),
    "click": click_from_browser,
}


@pytest.mark.parametrize("sign", SIGNS_OF_A_PAGE)
def test_work_waits_for_a_sign_of_the_page(sign):
    document, button, browser, done = Document(), Button(), BrowserInfo(), []
    document.add_root(button)
    document.add_root(browser)
    readiness = Readiness(document)
    readiness.then(lambda: done.append(1))
    readiness.then(lambda: done.append(2))
    button.label = "set by the server"
    change_from_browser(document, browser, "language", "en")
    assert done == [], LOOK
    SIGNS_OF_A_PAGE[sign](document, button)
    assert done == [1, 2], LOOK
    readiness.then(lambda: done.append(3))
    assert done == [1, 2, 3]


def test_the_user_s_first_act_tells_panel_that_the_tab_is_connected():
    document, button = Document(), Button()
    document.add_root(button)
    Application().initialize_document(document)
    Readiness(document)
    assert not pn.state._connected.get(document), LOOK
    click_from_browser(document, button)
    assert pn.state._connected.get(document), LOOK
