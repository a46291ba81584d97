"""Text and tables as HTML. Everything is escaped here, so that pages never write markup."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

import panel as pn

from dashboard.patches.markup import LocalHtmlPane
from engine.resources import resource

# The script table_csv gives this its effect.
_CSV = '<button class="csv" title="Download this table">CSV</button>'


@cache
def stylesheet(name: str = "dashboard") -> str:
    """A bundled style sheet; by default, the rules for the classes used here."""
    return resource(f"assets/{name}.css").read_text(encoding="utf-8")


def script(name: str) -> str:
    """The source of one of the bundled components."""
    return resource(f"assets/scripts/{name}.js").read_text(encoding="utf-8")


def paragraph(text: str, kind: str = "") -> str:
    """A paragraph, or nothing if there is no text. `kind` is a class of the stylesheet."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def paragraphs(texts: Iterable[str], kind: str = "") -> str:
    """A paragraph for each text."""
    return "".join(paragraph(text, kind) for text in texts)


def progress(activity: str, share: float) -> str:
    """What is under way, and a bar. The bar has no value until some `share` of the work is done."""
    value, done = (f' value="{share:.3f}"', f" {share:.0%}") if share else ("", "")
    bar = f'<progress aria-label="{escape(activity)}"{value}></progress>'
    return paragraph(f"{activity}…{done}", "hint") + bar


def progress_bar(label: str, share: float) -> str:
    """A bar alone, with a `label` for screen readers."""
    return f'<progress aria-label="{escape(label)}" value="{share:.3f}"></progress>'


def code(source: str) -> str:
    """Lines of a program or a settings file, as they stand."""
    return f"<pre>{escape(source)}</pre>"


def disclosure(title: str, texts: Sequence[str]) -> str:
    """Paragraphs that open on a click, or nothing if there are none."""
    summary = f'<summary class="hint">{escape(title)} ({len(texts)})</summary>'
    return f"<details>{summary}<div>{paragraphs(texts)}</div></details>" if texts else ""


def heading(title: str, hint: str = "", colour: str | None = None) -> str:
    """A title, with a dot in a model's colour and a line of explanation."""
    return f"<h2>{_dot(colour)}{escape(title)}</h2>{paragraph(hint, 'hint')}"


def key_figures(figures: Iterable[tuple[str, str]]) -> str:
    """Large numbers, each with what it is."""
    boxes = (f"<div><b>{escape(value)}</b>{escape(label)}</div>" for value, label in figures)
    return f'<div class="key-figures">{"".join(boxes)}</div>'


def legend(colours: Mapping[str, str]) -> str:
    """A legend in one line."""
    entries = (f'<span class="entry">{_dot(c)}{escape(name)}</span>' for name, c in colours.items())
    return f'<p class="hint">{" ".join(entries)}</p>'


def table(
    rows: Sequence[Sequence[str]],
    *,
    header: Sequence[str] = (),
    numbers: Collection[int] = (),
    tooltips: Sequence[str] = (),
    colours: Mapping[str, str] | None = None,
) -> str:
    """A table. `tooltips` are the header's tooltips; `colours` go by a row's first cell."""

    def cell(tag: str, column: int, text: str, tooltip: str = "", colour: str | None = None) -> str:
        attributes = ' class="number"' if column in numbers else ""
        attributes += f' title="{escape(tooltip)}"' if tooltip else ""
        return f"<{tag}{attributes}>{_dot(colour)}{escape(text)}</{tag}>"

    tips = [*tooltips, *[""] * len(header)]
    # A screen reader would announce an empty heading with each of its cells.
    head = "".join(
        cell("th" if text else "td", column, text, tips[column])
        for column, text in enumerate(header)
    )
    body = "".join(
        "<tr>"
        + cell("td", 0, row[0], colour=(colours or {}).get(row[0]))
        + "".join(cell("td", column, text) for column, text in enumerate(row[1:], start=1))
        + "</tr>"
        for row in rows
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="table">{_CSV}{table}</div>'


def pane(markup: str = "", **options: Any) -> pn.pane.HTML:
    """A pane for what the functions above return."""
    defaults = {"sizing_mode": "stretch_width", "margin": 0, "disable_math": True}
    return LocalHtmlPane(markup, stylesheets=[stylesheet()], **{**defaults, **options})


def _dot(colour: str | None) -> str:
    return f'<span class="dot" style="background:{escape(colour)}"></span>' if colour else ""
