"""The slides: a picture each, and a few sentences for a reader who is no statistician."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.colours import ACCENT, GREY, HIGHLIGHT, UNCERTAINTY, VALUES, ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.aggregates import AggregateMap
from dashboard.plots.maps.design import design_map
from dashboard.plots.maps.surface import SurfaceMap, scale_for
from dashboard.plots.series.sites import held_out_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.validation import comparison
from dashboard.plots.validation.folds import FoldPlots
from dashboard.plots.validation.held_out import ranked_intervals
from dashboard.plots.validation.scatter import observed_against_predicted
from dashboard.report import aggregates, design, finding, trust
from engine import Validation
from engine.analysis.descriptions import model_labels
from engine.analysis.findings import Findings
from engine.analysis.reliability import reliability_checks
from engine.data.dataset import is_survey, values_of
from engine.data.site_names import site_names
from engine.errors import counted
from engine.numerics.arrays import Floats, mean_along
from engine.study.study import Study
from engine.validation.scores import scores_by

TOPICS = {
    "map": "The finding",
    "places": "The highest places",
    "areas": "The areas",
    "change": "The change",
    "design": "Where to measure next",
    "test": "How it was tested",
    "winner": "What it gains",
    "errors": "How large its errors are",
    "intervals": "Whether its ranges hold",
    "exceedances": "Values above the limit",
    "weaknesses": "Where it is weak",
    "data": "What was measured",
}
# The topics of the report's answer. The others answer "Can we trust it?".
ANSWER_TOPICS = ("map", "places", "areas", "change", "design")
# Those of them that need a result of the same name, which only some studies have.
OPTIONAL_TOPICS = ANSWER_TOPICS[2:]
_LABELLED_PLACES, _AREAS_ON_A_SLIDE = 3, 8


@dataclass(frozen=True)
class Slide:
    """One slide. Its `headline` states the finding, and its `caption` explains the picture."""

    headline: str
    paragraphs: list[str]
    caption: str
    draw: Callable[[], hv.Overlay]
    figures: Sequence[finding.KeyFigure] = ()
    tables: Sequence[finding.PlaceTable] = ()
    warning: str = ""

    @classmethod
    def of(cls, texts: list[str], caption: str, draw: Callable[[], hv.Overlay]) -> "Slide":
        """From a headline and the paragraphs after it."""
        return cls(texts[0], texts[1:], caption, draw)


class Deck:
    """A study's slides, all about one model. Those about its test need a complete validation."""

    def __init__(self, study: Study, max_areas: int = _AREAS_ON_A_SLIDE) -> None:
        self._max_areas = max_areas
        self.study, self.data, self.findings = study, study.data, Findings(study)

    @property
    def topics(self) -> list[str]:
        """The slides that there are, and that the analyst has not hidden."""
        absent = set(self.study.story.hidden_slides)
        if self.findings.comparison is None:
            absent |= TOPICS.keys() - {*ANSWER_TOPICS, "data"}
        if self.study.story.limit is None:
            absent.add("exceedances")
        absent |= {name for name in OPTIONAL_TOPICS if getattr(self.findings, name) is None}
        return [topic for topic in TOPICS if topic not in absent]

    def slide(self, topic: str) -> Slide:
        """One of `topics`."""
        makers = (
            self._map,
            self._places,
            self._areas,
            self._change,
            self._design,
            self._test,
            self._winner,
            self._errors,
            self._intervals,
            self._exceedances,
            self._weaknesses,
            self._data,
        )
        return dict(zip(TOPICS, makers, strict=True))[topic]()

    @property
    def layers(self) -> dict[str, str]:
        """The map's layers that have something to show, each with its label."""
        surface = self.findings.surface
        layers = {"mean": "Estimate" if is_survey(self.data) else "Average"}
        if self.findings.share_above_limit is not None:
            layers["exceedance"] = f"Chance of more than {self.findings.limit_words}"
        if self.findings.counts_exceedances:
            layers["times_above"] = self._scale("times_above").label
        if surface is not None and surface["standard_error"].notnull().any():
            layers["standard_error"] = "Uncertainty"
        return layers

    def layer(self, variable: str) -> hv.Overlay:
        """One of `layers`. Without a surface, the sites' own averages."""
        findings = self.findings
        if findings.surface is None:
            return self._at_sites(mean_along(values_of(self.data), 0), findings.variable)()
        observed = None
        if variable == "mean" and findings.question == "place":
            observed = findings.sites["mean"].reindex(self.data["site"].values).to_numpy(float)
        return self._surface_map.draw(
            findings.surface[variable].values, self._scale(variable), observed
        )

    def _scale(self, variable: str) -> ColourScale:
        assert self.findings.surface is not None
        values = self.findings.surface[variable].values
        scale = scale_for(variable, values, self.data, self.study.story.limit)
        is_error = variable == "standard_error"
        return (
            replace(scale, label=with_unit("Uncertainty", self.findings.unit))
            if is_error
            else scale
        )

    @cached_property
    def _surface_map(self) -> SurfaceMap:
        surface, towns = self.findings.surface, self.findings.towns
        assert surface is not None
        highest = (towns if len(towns) else self.findings.sites)[:_LABELLED_PLACES]
        return SurfaceMap(surface, self.data, surface["extrapolated"].values, labelled=highest)

    @cached_property
    def _site_map(self) -> SurfaceMap:
        return SurfaceMap(self.data, self.data, np.zeros(self.data.sizes["site"], bool))

    def _at_sites(
        self, values: Floats, label: str, palette: tuple[str, ...] = VALUES
    ) -> Callable[[], hv.Overlay]:
        scale = ColourScale.spanning(with_unit(label, self.findings.unit), values, 0.02, palette)
        return lambda: self._site_map.draw(values, scale)

    @property
    def _validation(self) -> Validation:
        assert self.study.validation is not None
        return self.study.validation

    @property
    def _table(self) -> pd.DataFrame:
        return self._validation.compared[self.findings.subject]

    def _map(self) -> Slide:
        findings = self.findings
        notes = [line for line in self.study.story.notes.splitlines() if line.strip()]
        warning = ""
        if findings.surface is not None and findings.comparison is None:
            warning = "These estimates have not been tested against hidden measurements."
        elif findings.surface is not None:
            checks = reliability_checks(self._validation, findings.subject)
            warning = " ".join(check.message for check in checks)
        return Slide(
            findings.headline,
            [*finding.filled_sentences(findings), *finding.limit_sentences(findings), *notes],
            finding.map_caption(findings),
            partial(self.layer, "mean"),
            figures=finding.key_figures(findings),
            warning=f"{warning} {finding.doubt_about_counts(findings)}".strip(),
        )

    def _places(self) -> Slide:
        findings = self.findings
        variable = "times_above" if findings.counts_exceedances else "mean"
        if findings.share_above_limit is not None:
            variable = "exceedance"
        headline = (
            "Where it is most often above the limit"
            if findings.counts_exceedances
            else "Where it is highest"
        )
        caption, tables = finding.map_caption(findings, variable), finding.place_tables(findings)
        return Slide(headline, [], caption, partial(self.layer, variable), tables=tables)

    def _areas(self) -> Slide:
        areas, data = self.findings.areas, self.data
        assert areas is not None
        return Slide(
            aggregates.areas_headline(areas, data),
            aggregates.areas_sentences(areas),
            aggregates.areas_caption(areas, data),
            lambda: AggregateMap(areas, data).draw("mean"),
            tables=self._area_tables(areas),
        )

    def _change(self) -> Slide:
        change, data = self.findings.change, self.data
        assert change is not None
        return Slide(
            aggregates.change_headline(change, data),
            aggregates.change_sentences(change),
            aggregates.change_caption(change),
            lambda: AggregateMap(change, data).draw("change"),
            tables=self._area_tables(change),
        )

    def _design(self) -> Slide:
        result = self.findings.design
        assert result is not None
        layer = "standard_error" if result.limit is None else "doubt"
        return Slide(
            design.design_headline(result),
            design.design_sentences(result),
            design.design_caption(result),
            partial(design_map, result, self.data, layer),
            tables=[design.design_table(result, self._max_areas)],
        )

    def _area_tables(self, result: xr.Dataset) -> list[finding.PlaceTable]:
        if "area" not in result.dims:
            return []
        return [aggregates.area_table(result, self.data, self.study.story.limit, self._max_areas)]

    def _test(self) -> Slide:
        folds = self._validation.setup.folds
        picture = FoldPlots.of(self.data, folds, folds[len(folds) // 2])
        return Slide.of(
            trust.validation_text(self.findings, self._validation),
            "One round of the test. Red: hidden and then predicted. Grey: given to the methods.",
            picture.on_map if self._validation.setup.question == "place" else picture.in_time,
        )

    def _winner(self) -> Slide:
        ranking, subject = self.findings.comparison, self.findings.subject
        assert ranking is not None
        labels = model_labels(self._validation.models, self.data)
        colours = {label: ACCENT if name == subject else GREY for name, label in labels.items()}
        named = replace(ranking, table=ranking.table.rename(index=labels))
        axis = with_unit("Error", "" if ranking.score == "log_score" else self.findings.unit)
        caption = (
            f"The bars show {trust.SCORE_PHRASES[ranking.score]}. Blue is the method that was used."
        )
        if ranking.resampled and len(ranking.table) > 1:
            caption += " Where a dark line reaches the dashed one, the gap may be chance."
        texts = trust.ranking_text(self.findings, self._validation, ranking)
        return Slide.of(texts, caption, lambda: comparison.ranking(named, colours, axis))

    def _errors(self) -> Slide:
        table = self._table
        caption = "Hidden values against their predictions. A perfect one lies on the dashed line."
        bulk = np.quantile(table["observed"], [0.005, 0.995])
        low, high = bulk + 2 * np.ptp(bulk) * np.array([-1, 1])
        is_shown = table["observed"].between(low, high) & table["mean"].between(low, high)
        if not is_shown.all():
            caption += f" It leaves out {counted(int((~is_shown).sum()), 'extreme value')}."
        return Slide.of(
            trust.error_text(self.findings, self._validation),
            caption,
            lambda: observed_against_predicted(
                table[is_shown], table[:0], ACCENT, self.findings.unit
            ),
        )

    def _intervals(self) -> Slide:
        label = with_unit(self.findings.variable, self.findings.unit)
        if is_survey(self.data):
            return Slide.of(
                trust.interval_text(self.findings, self._table),
                "The line shows the predictions, any band their ranges, and dots the true values.",
                lambda: ranked_intervals(self._table, ACCENT, label),
            )
        table, sites = self._table, scores_by(self._table, self._table["site"])
        well_observed = sites[sites["n"] >= sites["n"].median()].sort_values("rmse")
        site = well_observed.index[len(well_observed) // 2]
        at_site, axis = table[table["site"] == site].sort_values("row"), TimeAxis.of(self.data)
        return Slide.of(
            trust.interval_text(self.findings, table),
            f"The site {site_names(self.data)[site]}, where the errors are of middling size.",
            lambda: held_out_series(axis, at_site, ACCENT, label),
        )

    def _exceedances(self) -> Slide:
        limit = self.study.story.limit
        assert limit is not None
        counts = (self._table["observed"] > limit).groupby(self._table["site"]).sum()
        values = np.asarray(counts.reindex(self.data["site"].values), float)
        scale = scale_for("times_above", values, self.data, limit)
        caption = "How often each site's hidden values were really above the limit."
        if is_survey(self.data):
            scale = ColourScale.of_classes("Measured", {"Not above": GREY, "Above": HIGHLIGHT})
            caption = "Red: the sites whose hidden value was really above the limit."
        return Slide.of(
            trust.exceedance_text(self.findings, self._validation, limit),
            caption,
            lambda: self._site_map.draw(values, scale),
        )

    def _weaknesses(self) -> Slide:
        errors = scores_by(self._table, self._table["site"])["mae"]
        miss = "Miss" if is_survey(self.data) else "Average miss"
        return Slide.of(
            trust.weakness_text(self.findings, self._validation),
            f"The {miss.lower()} at each site.",
            self._at_sites(
                errors.reindex(self.data["site"].values).to_numpy(float), miss, UNCERTAINTY
            ),
        )

    def _data(self) -> Slide:
        return Slide.of(
            trust.data_text(self.findings),
            f"The {'value' if is_survey(self.data) else 'average'} at each site.",
            self._at_sites(mean_along(values_of(self.data), 0), self.findings.variable),
        )
