"""A slow browser shows the page, and takes input, well before it reports the document ready."""

import pytest

from tests.engine.io.files import network

pytestmark = pytest.mark.browser
# Keeps that report back until `report()` is called. A message is three frames.
LATE = """
const send = WebSocket.prototype.send
let frames = []
WebSocket.prototype.send = function (frame) {
  if (frames.push(frame) < 3) return
  const message = frames
  frames = []
  const pass = () => message.forEach((part) => send.call(this, part))
  if (message[2].includes("document_ready")) window.report = pass
  else pass()
}"""


def report(tab):
    tab.until(lambda: tab.page.evaluate("Boolean(window.report)"))
    tab.page.evaluate("window.report()")


def test_an_early_file_is_opened(open_tab, tmp_path):
    tab = open_tab("Candidates", LATE)
    network(times=6).to_csv(tmp_path / "early.csv", index=False)
    with tab.new_data():
        tab.upload(tmp_path / "early.csv")
    tab.sees("early.csv")
    report(tab)
    tab.go("Data")
    tab.sees("6, from 2020-03-05 to 2020-03-10")


def test_an_early_choice_is_followed(open_tab):
    tab = open_tab("Fit", LATE)
    tab.choose("Covariance family", "Metric")
    tab.sees("Weighted MSE: 10.05")


def test_an_early_click_turns_the_page_and_an_early_result_waits_for_the_report(open_tab):
    waiting, clicking = open_tab("Fit", LATE), open_tab("Candidates", LATE)
    clicking.go("Variogram")
    clicking.sees("Joint range")  # so the same fit, begun earlier for the other tab, has ended too
    report(waiting)
    waiting.sees("Joint range")
