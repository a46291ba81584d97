"""The menus, the history and the sign of waiting."""

import pytest

import engine

pytestmark = pytest.mark.browser
START = "Subset"
# Clicks, and reads the page before the server can have answered.
CLICK = """([link, frame]) => {
  link.click()
  return [link.ariaCurrent, frame.ariaBusy, frame.querySelector(".cover").textContent]
}"""


def test_a_click_is_answered_at_once_and_back_and_forward_keep_the_work(tab):
    controls = (tab.link("Pages", "Check"), tab.page.locator(".frame"))
    seen = tab.page.evaluate(CLICK, [control.element_handle() for control in controls])
    assert seen == ["page", "true", "Loading…"]
    tab.turned_to("Files")
    tab.go("Candidates")
    tab.page.locator(".add-mean").get_by_role("button").click()
    tab.until(lambda: "study=" in tab.page.url)
    address = tab.page.url
    tab.page.evaluate("window.isNotReloaded = true")

    for name in ("Files", "Subset"):  # both were left before the work had a key
        tab.page.go_back()
        tab.turned_to(name)
        assert tab.page.url == address.replace("Candidates", name)
    tab.page.go_forward()
    tab.turned_to("Files")
    assert tab.page.evaluate("window.isNotReloaded")

    tab.reach("button", "Study")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("menuitem", name="Download the study").press("Enter")
    assert list(engine.open_study(download.value.path()).models) == ["Overall mean"]
    tab.reach("link", "Subset")
    tab.turned_to("Subset")


def test_a_widget_whose_first_drawing_was_abandoned_can_be_drawn_again(open_tab):
    tab = open_tab("Check")
    tab.page.evaluate("""async () => {
      const views = [...Bokeh.index.all_views()]
      const view = views.find((v) => v.react_root && v.model.class_name === "Button")
      view.react_root = Promise.resolve(null)
      view.render()
      await new Promise((resolve) => setTimeout(resolve, 300))
    }""")
    assert tab.faults == []
