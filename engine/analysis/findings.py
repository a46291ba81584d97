"""What a study found: its headline, its key figures and its highest places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from engine.analysis.answer import is_answer_to, settings_json
from engine.analysis.places import measured_sites, place_names, rank_places, towns_on
from engine.analysis.standards import Standard, standards_for
from engine.analysis.words import (
    capitalised,
    period_in_words,
    spaced,
    steps_in_words,
    variable_in_words,
)
from engine.data.dataset import is_survey, is_timeless, step_of, values_of
from engine.data.units import amount
from engine.errors import InputError
from engine.geography.outlines import named_outlines
from engine.mapping.design.result import NetworkDesign
from engine.numerics.arrays import Floats
from engine.study.study import Study
from engine.validation.comparison import Comparison

_MIN_TOWNS = 3


@dataclass(frozen=True, eq=False)
class Findings:
    """The findings of a study, for its report.

    All are about one model, the `subject`. A map by any other model is left out.
    """

    study: Study

    @cached_property
    def comparison(self) -> Comparison | None:
        """The models' comparison, or None until the validation is complete.

        It is by the story's score, or by the usual one if no model has that.
        """
        validation = self.study.validation
        for score in (self.study.story.asked_score, None):
            try:
                return validation.compare(score) if validation else None
            except InputError:
                continue
        return None

    @cached_property
    def surface(self) -> xr.Dataset | None:
        """The study's map, unless the validation recommends another model."""
        surface, validation = self.study.surface, self.study.validation
        if surface is None or validation is None or self.comparison is None:
            return surface
        return surface if is_answer_to(surface, validation, self.comparison.score) else None

    @cached_property
    def areas(self) -> xr.Dataset | None:
        """The study's averages over areas, unless they are by another model than the subject."""
        return self._if_by_subject(self.study.areas)

    @cached_property
    def change(self) -> xr.Dataset | None:
        """The study's change between two periods, on the same condition."""
        return self._if_by_subject(self.study.change)

    @cached_property
    def design(self) -> NetworkDesign | None:
        """The study's network design, on the same condition."""
        design = self.study.design
        if design is None:
            return None
        cells = design.cells.assign_attrs(model=design.asked_model)
        return None if self._if_by_subject(cells) is None else design

    def _if_by_subject(self, result: xr.Dataset | None) -> xr.Dataset | None:
        if result is None or not self.subject or "model" not in result.attrs:
            return result
        if self.surface is not None:
            settings = self.surface.attrs.get("settings")
        else:
            assert self.study.validation is not None
            settings = settings_json(self.study.validation.models[self.subject])
        is_same = settings in (None, result.attrs.get("settings", settings))
        return result if is_same and result.attrs["model"] == self.subject else None

    @property
    def subject(self) -> str:
        """The name of the model that is presented; "" if there is none."""
        if self.surface is not None:
            return str(self.surface.attrs["model"])
        return self.comparison.recommended if self.comparison else ""

    @property
    def variable(self) -> str:
        """What was measured, as a sentence or a label starts with it."""
        return capitalised(variable_in_words(self.study.data))

    @property
    def unit(self) -> str:
        """The unit of the values."""
        return str(self.study.data["value"].attrs["units"])

    @property
    def question(self) -> str:
        """What the surface answers."""
        return "place" if self.surface is None else str(self.surface.attrs.get("question", "place"))

    @property
    def period(self) -> str:
        """A phrase such as "in 2005"; empty for a survey without a date."""
        if self.surface is None or is_timeless(self.study.data):
            return period_in_words(self.study.data, self.study.data["time"].values)
        attrs = self.surface.attrs
        return str(attrs.get("period_words") or f"for {attrs['period']}")

    @property
    def is_flat(self) -> bool:
        """Whether the surface is the same everywhere."""
        if self.surface is None:
            return False
        mean = self.surface["mean"]
        return float(mean.max() - mean.min()) <= 1e-9 * float(np.abs(mean).max())

    @cached_property
    def standard(self) -> Standard | None:
        """The official standard whose limit the story uses, if any."""
        limit = self.study.story.limit
        return next((s for s in standards_for(self.study.data) if s.limit == limit), None)

    @property
    def limit_words(self) -> str:
        """The limit in a sentence."""
        quantity = amount(self.study.story.limit or 0, self.unit, 6)
        return f"the {self.standard.name} of {quantity}" if self.standard else quantity

    @property
    def counts_exceedances(self) -> bool:
        """Whether the surface says how often the story's limit is exceeded."""
        surface = self.surface
        return (
            surface is not None
            and "times_above" in surface
            and surface.attrs["limit"] == self.study.story.limit
            and bool(surface["times_above"].notnull().any())
            and not self._is_limit_of_average
        )

    @property
    def share_above_limit(self) -> float | None:
        """For the map of a survey: the expected share of its area that lies above the limit.

        It is the mean probability of exceedance. The share of the estimates that exceed the limit
        would be biased, as estimates vary less than the values do.
        """
        surface = self.surface
        if surface is None or not is_survey(self.study.data) or "exceedance" not in surface:
            return None
        share = self.overall("exceedance")
        is_current = surface.attrs["limit"] == self.study.story.limit
        return share if is_current and np.isfinite(share) else None

    @property
    def _is_limit_of_average(self) -> bool:
        is_yearly = self.standard is not None and self.standard.is_yearly
        return is_yearly and step_of(self.study.data).unit != "year"

    def overall(self, variable: str) -> float:
        """The mean over the surface's area, or its sites."""
        assert self.surface is not None
        return self._area_mean(self.surface[variable].values)

    def share(self, flags: xr.DataArray) -> float:
        """The share of the surface's area, or of its sites, that is flagged."""
        assert self.surface is not None
        return self._area_mean(flags.where(self.surface["mean"].notnull()).values)

    def _area_mean(self, values: Floats) -> float:
        assert self.surface is not None
        weights = np.isfinite(values).astype(float)
        if self.surface.attrs.get("grid_axes") == "lon lat":
            weights *= np.cos(np.radians(self.surface["lat"].values))
        return float(np.nan_to_num(values) @ weights / weights.sum()) if weights.any() else np.nan

    @property
    def average(self) -> float:
        """The mean over the surface, or without one the mean of the measured values."""
        if self.surface is None:
            return float(np.nanmean(values_of(self.study.data)))
        return self.overall("mean")

    @property
    def share_beyond_allowance(self) -> float | None:
        """The share of the area that exceeds an official limit more often than a year allows."""
        if not self.counts_exceedances or self.standard is None or self.standard.allowed is None:
            return None
        assert self.surface is not None
        years = self.surface.attrs["period_steps"] / step_of(self.study.data).per_year
        return self.share(self.surface["times_above"] / max(years, 1) > self.standard.allowed)

    @cached_property
    def towns(self) -> pd.DataFrame:
        """The larger towns on the map, the highest first."""
        if self.surface is None or self.is_flat:
            return pd.DataFrame()
        return self._ranked(towns_on(self.surface, self.study.data))

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The sites, the highest first: as measured for a map, and else as the surface has them."""
        data, surface = self.study.data, self.surface
        if surface is None or self.question == "place":
            rows = None if surface is None else surface.attrs.get("measured_rows")
            within = data if rows is None else data.isel(time=np.asarray(rows, int))
            return self._ranked(measured_sites(within, self.study.story.limit))
        table = surface.reset_coords().to_dataframe()
        return self._ranked(table.assign(name=place_names(data)).dropna(subset="mean"))

    def _ranked(self, places: pd.DataFrame) -> pd.DataFrame:
        return rank_places(places, "times_above" if self.counts_exceedances else "mean")

    @property
    def headline(self) -> str:
        """The finding in one sentence, unless the analyst has written their own."""
        return self.study.story.headline.strip() or self.own_headline

    @property
    def own_headline(self) -> str:
        """The finding in one sentence, as written from the results."""
        verb = "is forecast to average" if self.question == "forecast" else "averaged"
        start = spaced(
            self.variable, verb, amount(self.average, self.unit), self._where, self.period
        )
        if self.is_flat:
            return f"{start}, and no difference between places could be predicted"
        if len(self.towns) >= _MIN_TOWNS:
            return start + self._highest(self.towns, "the larger towns", is_measured=False)
        if self.sites.empty:
            return start
        return start + self._highest(self.sites, "the sites", is_measured=self.question == "place")

    def _highest(self, ranked: pd.DataFrame, places: str, is_measured: bool) -> str:
        """The end of the headline, about the first of the `ranked` places."""
        top, verb = ranked.iloc[0], "will be" if self.question == "forecast" else "was"
        name = top["name"]
        if is_measured and is_survey(self.study.data):
            site = f"site {name}" if name == top.name else name
            return f". The highest value measured was {amount(top['mean'], self.unit)}, at {site}"
        opening = f". Of {places}, {name} {verb}"
        if not self.counts_exceedances:
            return f"{opening} highest, at {amount(top['mean'], self.unit)}"
        if top["times_above"] < 0.5:
            return f", and at {places} it {verb} seldom above {self.limit_words}"
        times = steps_in_words(self.study.data, top["times_above"])
        how_often = times if is_measured else f"about {times}"
        return f"{opening} most often above {self.limit_words}: {how_often}"

    @property
    def _where(self) -> str:
        surface = self.surface
        if surface is None or self.question != "place":
            return f"at {self.study.data.sizes['site']:,} sites"
        region = surface.attrs.get("region")
        if region not in named_outlines():
            return "over the mapped area"
        name = region.removesuffix(" (USA)")
        needs_article = name.startswith(("United ", "Netherlands", "Philippines"))
        return f"across the {name}" if needs_article else f"across {name}"
