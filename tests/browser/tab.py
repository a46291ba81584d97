"""One browser tab, driven with real clicks and read through Bokeh's models.

Playwright's `expect` is avoided, since it takes a costly snapshot of the page at every attempt.
"""

import os
import re
import time
from contextlib import contextmanager
from urllib.parse import urlencode, urljoin

from playwright.sync_api import Error as PlaywrightError

from dashboard.navigation import SECTIONS, find_place

_MENUS = ("Sections", "Pages", "Views")
_NICKNAMES = {"Predict": "Map", "Basis": "Functions"}
PATIENCE_MS = int(os.environ.get("BROWSER_PATIENCE_MS", 120_000))
# The view of the plot in the visible card whose heading starts with the title.
_FIND = """
const find = (title) => [...Bokeh.index.all_views()].filter((view) => {
  if (!view.frame || !view.el.checkVisibility()) return false
  let card = view
  while (card && card.model.class_name !== "Island") card = card.parent
  const heading = [...card.views.all_views()].find((v) => v.model.type.endsWith("HTML"))
  return heading.shadow_el.querySelector("h2")?.textContent.startsWith(title)
})[0]"""


class Tab:
    def __init__(self, browser, address, start=None, script=None, example=None):
        """`start` names a page to open on, which spares drawing the overview.

        `script` is JavaScript to run before the page's own, and `example` the data to open.
        """
        self.page = page = browser.new_page(viewport={"width": 1440, "height": 900})
        if script:
            page.add_init_script(script)
        self.faults = []
        local = (urljoin(address, "/"), "data:", "blob:")
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", lambda r: r.url.startswith(local) or self.faults.append(r.url))
        page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        page.on("pageerror", lambda error: self.faults.append(error.stack or str(error)))
        page.on("dialog", lambda dialog: self.faults.append(dialog.message) or dialog.dismiss())
        query = {key: value for key, value in {"page": start, "example": example}.items() if value}
        page.goto(f"{address}?{urlencode(query)}" if query else address)
        if start:
            self.turned_to(start)
        else:
            self.until(lambda: self.plot("Hovmöller", "view.has_finished()"))

    def until(self, check, patience_ms=PATIENCE_MS):
        """Wait for `check` to return something true, and return that."""
        deadline, pause_ms = time.monotonic() + patience_ms / 1000, 50
        while not (result := check()):
            assert time.monotonic() < deadline, (
                f"Gave up waiting; faults: {self.faults}\n"
                + self.page.locator("body").aria_snapshot()
            )
            self.page.wait_for_timeout(pause_ms := min(1.5 * pause_ms, 500))
        return result

    def go(self, name):
        """Open a section, a page or a view, from anywhere, by the menus if they list it.

        A section or a page opens on the view last seen in it. "Compare" is the variograms' view,
        as in addresses; the page of that name is "Validate/Compare".
        """
        name = _NICKNAMES.get(name, name)
        place = find_place(name)
        depth = 3 if name in place.names else 1 if name == place.section.title else 2
        if place.is_listed and place.section in SECTIONS:
            labels = (place.section.title, place.page.title, place.label)
            steps = list(zip(_MENUS, labels, place.css_classes, strict=True))
            for menu, label, css_class in steps[:depth]:
                self._settled()
                if not self._sheet(css_class).is_visible():
                    self.link(menu, label).click()
                    self._sheet(css_class).wait_for()
        else:
            wanted = "detail => dispatchEvent(new CustomEvent('view-wanted', {detail}))"
            self.page.evaluate(wanted, name)
            self._sheet(place.css_classes[-1]).wait_for()
        self._settled()

    def link(self, menu, label):
        """An entry of the menu of "Sections", "Pages" or "Views"."""
        within = self.page.get_by_role("navigation", name=menu, exact=True)
        return within.get_by_role("link", name=label, exact=True)

    def _sheet(self, css_class):
        return self.page.locator(f".{css_class} > div").filter(visible=True).first

    def _settled(self):
        self.page.locator(".frame[aria-busy=false]").wait_for()
        self.page.locator("#loader").wait_for(state="hidden")

    def turned_to(self, name):
        """Wait until the view of this name has been drawn."""
        self._sheet(find_place(name).css_classes[-1]).wait_for()
        self._settled()

    def look(self, width, height, dark=False):
        self.page.set_viewport_size({"width": width, "height": height})
        if dark:
            self.press("Toggle theme")

    def check_finish(self):
        """No traceback, long decimal or sideways scroll. With BROWSER_SHOTS, keep a screenshot."""
        for sign in ("Traceback", "unexpected error", re.compile(r"\d\.\d{9}")):
            self.text(sign).wait_for(state="hidden")
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("BROWSER_SHOTS"):
            self.page.wait_for_timeout(1_500)
            self.page.screenshot(path=f"{folder}/{time.time_ns()}.png")

    def reach(self, role, name):
        """Come to a control with the Tab key, and press Enter."""
        control = self.page.get_by_role(role, name=name, exact=True).filter(visible=True).first
        self.until(control.is_enabled)
        for _ in range(150):
            if control.evaluate("element => element.matches(':focus')"):
                return self.page.keyboard.press("Enter")
            self.page.keyboard.press("Tab")
        raise AssertionError(f"The Tab key does not reach {name}.")

    def text(self, words, exact=False):
        return self.page.get_by_text(words, exact=exact).filter(visible=True).first

    def sees(self, words):
        self.until(self.text(words).is_visible)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).filter(visible=True).first.click()

    def tick(self, *names):
        for name in names:
            self.page.get_by_role("checkbox", name=name).filter(visible=True).first.click()

    def choose(self, label, option):
        control = self.page.locator(".MuiFormControl-root", has_text=label).filter(visible=True)
        entry = self.page.locator(".MuiMenu-list").get_by_text(option, exact=True)

        def chosen():
            """An earlier choice may be about to replace the list."""
            try:
                control.first.get_by_role("combobox").click(timeout=10_000)
                entry.click(timeout=5_000)
            except PlaywrightError:
                return self.page.keyboard.press("Escape")
            return True

        self.until(chosen)

    def pick(self, scope, label, *options):
        """Choose from a list that takes several entries, within the element `scope`."""
        scope.locator(".MuiFormControl-root", has_text=label).first.get_by_role("combobox").click()
        for option in options:
            self.page.locator(".MuiMenu-list").get_by_text(option, exact=True).click()
        self.page.mouse.click(900, 110)
        self.page.locator(".MuiMenu-list").first.wait_for(state="detached")

    def enter(self, label, value):
        field = (
            self.page.get_by_role("textbox", name=re.compile(f"^{label}"))
            .filter(visible=True)
            .first
        )
        field.fill(value)
        field.press("Enter")

    def upload(self, *paths):
        self.page.locator("input[type=file]").first.set_input_files(paths)

    @contextmanager
    def new_data(self):
        """After the block, wait until the data have changed, and the view is there for them."""
        frame = self.page.locator(".frame")
        old = frame.get_attribute("data-version")
        yield
        self.until(lambda: frame.get_attribute("data-version") != old)
        self._settled()

    def open_files(self, *paths):
        with self.new_data():
            self.upload(*paths)

    def rows(self, css_class):
        """The text of each cell of a table."""
        rows = self.page.locator(f".{css_class} tbody tr").filter(visible=True)
        return rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")

    def shown_rows(self, css_class):
        """The same, once the table has been drawn."""
        return self.until(lambda: self.rows(css_class))

    def plot(self, title, expression):
        """Evaluate JavaScript on a plot's `view`; `data(i)` holds the columns of its layer i."""
        return self.page.evaluate(
            f"""(title) => {{
              if (!window.Bokeh) return null
              {_FIND}
              const view = find(title)
              const data = (layer) => view.model.renderers[layer].data_source.data
              return view ? ({expression}) : null
            }}""",
            title,
        )

    def pixel(self, title, x, y):
        """Where on the screen a plot has the point whose coordinates are the JavaScript x, y."""
        self.plot(title, "view.el.scrollIntoView({block: 'nearest'})")
        corner = "view.canvas_view.el.getBoundingClientRect()"
        where = (
            f"[{corner}.x + view.frame.x_scale.compute({x}), "
            f"{corner}.y + view.frame.y_scale.compute({y})]"
        )

        def settled():
            before = self.plot(title, where)
            self.page.wait_for_timeout(400)
            return before == self.plot(title, where) and before

        return self.until(settled)

    def site_pixel(self, title, site):
        row = f"data(1).site.indexOf({site!r})"
        return self.pixel(title, f"data(1).x[{row}]", f"data(1).y[{row}]")

    def legend(self, title):
        return self.plot(
            title,
            "view.model.side_panels.find(p => p.items)?.items.map(i => i.label.value)",
        )

    def lasso(self, x, y, reach):
        mouse = self.page.mouse
        mouse.move(x - reach, y - reach)
        mouse.down()
        for right, down in [(1, -1), (1, 1), (-1, 1), (-1, -0.9)]:
            mouse.move(x + right * reach, y + down * reach, steps=5)
        mouse.up()
