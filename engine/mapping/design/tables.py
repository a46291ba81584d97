"""A design's tables as text, for the terminal and the dashboard alike."""

import numpy as np
import pandas as pd

from engine.mapping.design.result import NetworkDesign, percent


def new_site_rows(design: NetworkDesign) -> list[list[str]]:
    """A header, and a row for each new site. The columns after the second are numbers."""
    rows = [
        [str(rank), _place(site), _distance(site), *map(percent, site[["gain", "total_gain"]])]
        for rank, site in design.new_sites.iterrows()
    ]
    return [["No.", "Place", "Nearest site", "Gain", "In all"], *rows]


def existing_site_rows(design: NetworkDesign, count: int) -> list[list[str]]:
    """The same for the first `count` of the existing sites."""
    rows = [
        [
            str(rank),
            _place(site),
            _distance(site),
            percent(site["loss"]),
            "" if np.isnan(site["total_loss"]) else percent(site["total_loss"]),
        ]
        for rank, site in design.existing_sites[:count].iterrows()
    ]
    return [["No.", "Site", "Nearest site", "Loss", "In all"], *rows]


def _place(site: pd.Series) -> str:
    return f"{site['name']} ({site['location']})" if site["name"] else str(site["location"])


def _distance(site: pd.Series) -> str:
    km = site["distance_km"]
    if km < 0.995:
        return f"{1000 * km:.0f} m"
    return f"{km:,.{1 if km < 10 else 0}f} km"
