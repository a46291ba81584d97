"""The profiles of all agencies. A new agency is one more entry."""

from engine.io.agencies import air_quality, water, weather
from engine.io.raw_table import RawTable

PROFILES = (*air_quality.PROFILES, *weather.PROFILES, *water.PROFILES)


def with_conventions(table: RawTable) -> RawTable:
    """The table under the first profile that recognises its header; else as it is."""
    profile = next((profile for profile in PROFILES if profile.matches(table)), None)
    return table if profile is None else profile.applied_to(table)
