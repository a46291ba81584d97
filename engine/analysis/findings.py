"""What a study found: its headline, its key figures and its highest places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from engine.analysis.answer import is_answer_to
from engine.analysis.standards import Standard, pollutant_of, standards_for
from engine.analysis.words import period_in_words, rounded, steps_in_words
from engine.arrays import Floats, mean_along
from engine.data.dataset import COORDINATES, step_of, values_of
from engine.data.geometry import on_sphere
from engine.data.site_names import site_names
from engine.errors import InputError
from engine.geography.outlines import named_outlines
from engine.geography.regions import is_on_land
from engine.geography.towns import towns_within
from engine.mapping.places import complete
from engine.study.study import Study
from engine.validation.comparison import Comparison

_LARGER_TOWNS, _SUBURB_KM, _NEAR_KM = 100, 10, 30
# A site's average is ranked if it has this share of the values that the median site has.
_MIN_COMPLETENESS = 0.25


@dataclass(frozen=True, eq=False)
class Findings:
    """All is about one model, `subject`. A map by another one is left out."""

    study: Study

    @cached_property
    def comparison(self) -> Comparison | None:
        """By the story's score, or by the usual one if no model has that; None until complete."""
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

    @property
    def subject(self) -> str:
        """The name of the model that is presented; "" if there is none."""
        if self.surface is not None:
            return str(self.surface.attrs["model"])
        return self.comparison.recommended if self.comparison else ""

    @property
    def variable(self) -> str:
        """What was measured."""
        return pollutant_of(self.study.data) or str(self.study.data["value"].attrs["long_name"])

    @property
    def unit(self) -> str:
        """That of the values."""
        return str(self.study.data["value"].attrs["units"])

    @property
    def question(self) -> str:
        """What the surface answers."""
        return "place" if self.surface is None else str(self.surface.attrs.get("question", "place"))

    @property
    def period(self) -> str:
        """A phrase such as "in 2005"."""
        if self.surface is None:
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
        """The official limit that the story's is, if any."""
        limit = self.study.story.limit
        return next((s for s in standards_for(self.study.data) if s.limit == limit), None)

    @property
    def limit_words(self) -> str:
        """The limit in a sentence."""
        amount = rounded(self.study.story.limit or 0, self.unit, 6)
        return f"the {self.standard.name} of {amount}" if self.standard else amount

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
        """Over the surface; without one, that of the measured values."""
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
        """The finding in one sentence."""
        variable = self.variable[:1].upper() + self.variable[1:]
        verb = "is forecast to average" if self.question == "forecast" else "averaged"
        start = f"{variable} {verb} {rounded(self.average, self.unit)} {self._where} {self.period}"
        if self.is_flat:
            return f"{start}, and no difference between places could be predicted"
        ranked = self.towns if len(self.towns) else self.sites
        if ranked.empty:
            return start
        top, verb = ranked.iloc[0], "will be" if self.question == "forecast" else "was"
        place = (
            f"Of the larger towns, {top['name']}"
            if len(self.towns)
            else f"Of the sites, {top['name']}"
        )
        if not self.counts_exceedances:
            return f"{start}. {place} {verb} highest, at {rounded(top['mean'], self.unit)}"
        if top["times_above"] < 0.5:
            places = "the larger towns" if len(self.towns) else "the sites"
            return f"{start}, and at {places} it {verb} seldom above {self.limit_words}"
        is_measured = self.towns.empty and self.question == "place"
        times = steps_in_words(self.study.data, top["times_above"])
        return (
            f"{start}. {place} {verb} most often above {self.limit_words}: "
            f"{times if is_measured else f'about {times}'}"
        )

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


def rank_places(places: pd.DataFrame, by: str) -> pd.DataFrame:
    """The highest first, by a column and then by the ``mean``."""
    columns = [name for name in dict.fromkeys([by, "mean"]) if name in places]
    return places.sort_values(columns, ascending=False, kind="stable") if columns else places


def towns_on(surface: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """The larger towns within a grid's outline, with the results of the cell nearest to each."""
    if "lon" not in surface.coords or "outline" not in surface.attrs:
        return pd.DataFrame()
    lon, lat = surface["lon"].values, surface["lat"].values
    towns = towns_within(lon.min() - 1, lat.min() - 1, lon.max() + 1, lat.max() + 1)
    if towns.empty:
        return pd.DataFrame()
    columns = complete(data, {name: towns[name].to_numpy() for name in ("lon", "lat")})[0]
    axes = [columns[name] for name in surface.attrs["grid_axes"].split()]
    reach = min(surface.attrs["cell_width"], surface.attrs["cell_height"]) / 2
    outline = shapely.from_wkt(surface.attrs["outline"])
    # A rough coast can put a port at sea, but a town across a border stays out.
    is_port = shapely.contains_xy(outline.buffer(reach), *axes)
    is_port &= ~is_on_land(columns["lon"], columns["lat"])
    towns = towns[shapely.contains_xy(outline, *axes) | is_port][: 3 * _LARGER_TOWNS]
    pairs = KDTree(on_sphere(towns["lon"], towns["lat"])).query_pairs(
        _SUBURB_KM, output_type="ndarray"
    )
    towns = towns.drop(towns.index[pairs[:, 1]])[:_LARGER_TOWNS]  # the smaller of two neighbours
    cells = KDTree(on_sphere(lon, lat)).query(on_sphere(towns["lon"], towns["lat"]))[1]
    found = {str(name): array.values[cells] for name, array in surface.data_vars.items()}
    return towns.assign(**found).dropna(subset="mean")


def place_names(data: xr.Dataset) -> pd.Series:
    """The sites' names. A site that has only an id is placed by the town nearest to it."""
    names = site_names(data)
    if "lon" not in data.coords:
        return names
    lon, lat = data["lon"].values, data["lat"].values
    towns = towns_within(lon.min() - 1, lat.min() - 1, lon.max() + 1, lat.max() + 1)
    if towns.empty:
        return names
    away, nearest = KDTree(on_sphere(towns["lon"], towns["lat"])).query(on_sphere(lon, lat))
    placed = names + " near " + towns["name"].to_numpy(object)[nearest]
    return names.mask((names == names.index) & (away <= _NEAR_KM), placed)


def measured_sites(data: xr.Dataset, limit: float | None) -> pd.DataFrame:
    """By id, for each site with enough values: its ``name``, position, count ``n``, ``mean`` and
    ``times_above`` a limit.
    """
    values = values_of(data)
    counts = np.isfinite(values).sum(axis=0)
    position = {name: data[name].values for name in COORDINATES if name in data.coords}
    table = place_names(data).to_frame("name")
    table = table.assign(**position, n=counts, mean=mean_along(values, 0))
    if limit is not None:
        table["times_above"] = (values > limit).sum(axis=0)
    needed = _MIN_COMPLETENESS * np.median(counts[counts > 0]) if counts.any() else 1
    return table[counts >= needed]
