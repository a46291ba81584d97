"""The slides: a picture each, and a few sentences for a reader who is no statistician."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots import comparison
from dashboard.plots.colours import Scale, distinct
from dashboard.plots.folds import FoldPicture
from dashboard.plots.frame import with_unit
from dashboard.plots.scatter import observed_against_predicted
from dashboard.plots.series import held_out_series
from dashboard.plots.site_map import SiteMap
from dashboard.plots.surface import surface_map
from dashboard.plots.time_axis import TimeAxis
from dashboard.report import sentences
from dashboard.wording import score_label
from engine import Comparison, InputError, Validation, summarise
from engine.arrays import Floats, mean_along
from engine.data.dataset import values_of
from engine.study.study import Study
from engine.validation.scores import scores_by

TOPICS = {
    "data": "What was measured",
    "test": "How the models were tested",
    "winner": "Which model won",
    "errors": "How large its errors are",
    "intervals": "Whether its ranges hold",
    "weaknesses": "Where it is weak",
    "map": "The map",
}


@dataclass(frozen=True)
class Slide:
    """The `headline` states the finding, and the `caption` says how to read the picture."""

    headline: str
    paragraphs: list[str]
    caption: str
    draw: Callable[[], hv.Overlay]


class Deck:
    """A study's slides. Those about results need a complete validation."""

    def __init__(self, study: Study, colour: Callable[[str], str] | None = None) -> None:
        self.study, self.data = study, study.data
        self.variable, self.unit = (self.data["value"].attrs[key] for key in ("long_name", "units"))
        names = list(study.validation.models) if study.validation else []
        self.colours = {
            name: colour(name) if colour else distinct(at) for at, name in enumerate(names)
        }

    @property
    def title(self) -> str:
        """The analyst's title, or else one that names the variable."""
        return self.study.story.title.strip() or f"Predicting {self.variable}"

    @cached_property
    def comparison(self) -> Comparison | None:
        """By the story's score, or by the RMSE if no model has that."""
        for score in (self.study.story.score, "rmse") if self.study.validation else ():
            try:
                return self._validation.compare(score)
            except InputError:
                continue
        return None

    @property
    def topics(self) -> list[str]:
        """The slides that there are, and that the analyst has not hidden."""
        known = TOPICS if self.comparison else ["data", *["map"] * (self.study.surface is not None)]
        return [topic for topic in known if topic not in self.study.story.hidden_slides]

    def slide(self, topic: str) -> Slide:
        """One of :attr:`topics`."""
        makers = (
            self._data,
            self._test,
            self._winner,
            self._errors,
            self._intervals,
            self._weaknesses,
            self._map,
        )
        return dict(zip(TOPICS, makers, strict=True))[topic]()

    @property
    def _validation(self) -> Validation:
        assert self.study.validation is not None
        return self.study.validation

    @property
    def _name(self) -> str:
        assert self.comparison is not None
        return self.comparison.recommended

    @property
    def _table(self) -> pd.DataFrame:
        return self._validation.compared[self._name]

    def _on_map(self, values: Floats, label: str) -> Callable[[], hv.Overlay]:
        return lambda: SiteMap(self.data).draw(
            values, Scale.spanning(with_unit(label, self.unit), values)
        )

    def _data(self) -> Slide:
        means = mean_along(values_of(self.data), 0)
        notes = [line for line in self.study.story.notes.splitlines() if line.strip()]
        paragraphs = [*sentences.measured(summarise(self.data), means), *notes]
        return Slide(
            self.title, paragraphs, "The average at each site.", self._on_map(means, self.variable)
        )

    def _test(self) -> Slide:
        folds = self._validation.setup.folds
        picture = FoldPicture.of(self.data, folds, folds[len(folds) // 2])
        draw = picture.on_map if folds[0].scheme.question == "place" else picture.in_time
        caption = (
            "One round of the test. Red: hidden and then predicted. Grey: given to the models."
        )
        return Slide(
            "Each model had to predict values it had not seen",
            sentences.tested(self._validation),
            caption,
            draw,
        )

    def _winner(self) -> Slide:
        found = self.comparison
        assert found is not None
        headline, *paragraphs = sentences.ranked(found, self._validation, self.unit)
        caption = "Shorter is better." + (
            " Where a grey line reaches the dashed one, the gap to the best may be chance."
            * bool(found.resampled and len(found.table) > 1)
        )
        label = score_label(found.score, self.unit)
        return Slide(
            headline, paragraphs, caption, lambda: comparison.ranking(found, self.colours, label)
        )

    def _errors(self) -> Slide:
        headline, *paragraphs = sentences.errors(
            self._validation, self._name, self.study.story.limit
        )
        table, colour = self._table, self.colours[self._name]
        caption = "Hidden values against their predictions. A perfect one lies on the dashed line."
        return Slide(
            headline,
            paragraphs,
            caption,
            lambda: observed_against_predicted(table, table[:0], colour, self.unit),
        )

    def _intervals(self) -> Slide:
        table, sites = self._table, scores_by(self._table, self._table["site"])
        full = sites[sites["n"] >= sites["n"].median()].sort_values("rmse")
        site = full.index[len(full) // 2]
        own, axis = table[table["site"] == site].sort_values("row"), TimeAxis.of(self.data)
        headline, *paragraphs = sentences.intervals(self._name, table, self.unit)
        label, colour = with_unit(self.variable, self.unit), self.colours[self._name]
        caption = f"Site {site}, where the errors are of middling size."
        return Slide(
            headline, paragraphs, caption, lambda: held_out_series(axis, own, colour, label)
        )

    def _weaknesses(self) -> Slide:
        errors = scores_by(self._table, self._table["site"])["mae"]
        headline, *paragraphs = sentences.weaknesses(self._validation, self._name, self.unit)
        values = errors.reindex(self.data["site"].values).to_numpy(float)
        return Slide(
            headline,
            paragraphs,
            "The average miss at each site.",
            self._on_map(values, "Average miss"),
        )

    def _map(self) -> Slide:
        if (surface := self.study.surface) is not None:
            headline = f"Predicted average {self.variable}"
            caption = "Predictions between the sites, which are marked."
            return Slide(
                headline,
                sentences.mapped(surface, self.study.validation, self.unit),
                caption,
                lambda: surface_map(surface, self.data),
            )
        means = self._table.groupby("site")["mean"].mean().reindex(self.data["site"].values)
        words = f"The predictions of {self._name} for the hidden values, averaged by site."
        draw = self._on_map(np.asarray(means, float), self.variable)
        paragraphs = [words, *filter(None, [self.study.why_no_surface])]
        return Slide(
            f"Predicted average {self.variable} at the sites",
            paragraphs,
            "One point for each site.",
            draw,
        )
