"""One browser tab, driven with real clicks and read through Bokeh's models."""

import os
import re
import time
from contextlib import contextmanager

from playwright.sync_api import Error as PlaywrightError
from playwright.sync_api import expect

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
    def __init__(self, browser, address, start=None, script=None):
        """`start` names a page to open on, which spares drawing the overview.

        `script` is JavaScript to run before the page's own.
        """
        self.page = page = browser.new_page(viewport={"width": 1440, "height": 900})
        if script:
            page.add_init_script(script)
        self.faults = []
        local = (address, "data:", "blob:")
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", lambda r: r.url.startswith(local) or self.faults.append(r.url))
        page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda dialog: self.faults.append(dialog.message) or dialog.dismiss())
        page.goto(f"{address}app?page={start}" if start else address)
        if start:
            self._turned_to(start)
        else:
            self.until(lambda: self.plot("Hovmöller", "view.has_finished()"))

    def until(self, check):
        """Wait for `check` to return something true, and return that."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not (result := check()):
            assert time.monotonic() < deadline, (
                f"Gave up waiting; faults: {self.faults}\n"
                + self.page.locator("body").aria_snapshot()
            )
            self.page.wait_for_timeout(200)
        return result

    def go(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()
        self._turned_to(name)

    def _turned_to(self, name):
        sheet = self.page.locator(f".in-{name.replace(' ', '-')} > div")
        expect(sheet.filter(visible=True).first).to_be_visible(timeout=PATIENCE_MS)

    def look(self, width, height, dark=False):
        self.page.set_viewport_size({"width": width, "height": height})
        if dark:
            self.press("Toggle theme")

    def check_finish(self):
        """No traceback, long decimal or sideways scroll. With BROWSER_SHOTS, keep a screenshot."""
        for sign in ("Traceback", "unexpected error", re.compile(r"\d\.\d{9}")):
            expect(self.page.get_by_text(sign).filter(visible=True)).to_have_count(0)
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("BROWSER_SHOTS"):
            self.page.wait_for_timeout(1_500)
            self.page.screenshot(path=f"{folder}/{time.time_ns()}.png")

    def reach(self, role, name):
        """Come to a control with the Tab key, and press Enter."""
        control = self.page.get_by_role(role, name=name, exact=True).filter(visible=True).first
        expect(control).to_be_enabled()
        for _ in range(150):
            if control.evaluate("element => element.matches(':focus')"):
                return self.page.keyboard.press("Enter")
            self.page.keyboard.press("Tab")
        raise AssertionError(f"The Tab key does not reach {name}.")

    def text(self, words, exact=False):
        return self.page.get_by_text(words, exact=exact).filter(visible=True).first

    def sees(self, words):
        expect(self.text(words)).to_be_visible()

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
        expect(self.page.locator(".MuiMenu-list")).to_have_count(0)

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
        """After the block, wait until the page has been made anew for other data."""
        sheet = self.page.locator("[class*=' in-'] > div").filter(visible=True).first
        old = sheet.element_handle()
        yield
        self.until(lambda: not old.evaluate("element => element.isConnected"))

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
