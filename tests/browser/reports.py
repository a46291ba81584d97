"""What every report of an analysis must be like, once a browser has drawn it."""

import re

from tests.browser.tab import PATIENCE_MS


def checked_pages(browser, path):
    """The words of the report's two pages."""
    page = browser.new_page()
    page.goto(path.as_uri())
    page.wait_for_function(
        "() => Bokeh.documents.length > 3 && Bokeh.documents.every(d => d.is_idle)",
        timeout=PATIENCE_MS,
    )
    first, second, appendix = (
        " ".join(page.locator(part).text_content().split())
        for part in (".answer", ".trust", ".appendix")
    )
    page.context.close()
    assert not re.search(r"--[a-z]|\bnan\b|\bNone\b|cannot predict", first + second + appendix)
    assert not re.search("[Kk]riging|RMSE|MAE|Automatic search", first + second)
    assert "Its ranges can be trusted" in second
    return first, second


def span(words):
    """The lowest and the highest value on the map, according to its caption."""
    return tuple(map(float, re.search(r"runs from ([\d.]+) to (\d+\.?\d*)", words).groups()))
