"""A fit as text."""

from dashboard.widgets import text
from dashboard.wording import parameter_rows
from engine import Fit
from engine.study.study import Estimates


def fit_summary(fit: Fit | Estimates | str | None) -> str:
    """The parameters and notes of a fit, the reason that it failed, or that it is under way."""
    if fit is None:
        return text.paragraph("Fitting…", "hint")
    if isinstance(fit, str):
        return text.paragraph(fit, "error")
    rows = parameter_rows(fit)
    table = (
        text.table(rows, numbers=[1]) if rows else text.paragraph("Nothing to estimate.", "hint")
    )
    return table + text.paragraphs(fit.notes, "warning")
