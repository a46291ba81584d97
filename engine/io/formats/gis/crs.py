"""The coordinate reference systems that GIS files declare."""

import re

from pyproj import CRS
from pyproj.exceptions import CRSError

from engine.data.space.coordinates import check_self_contained
from engine.errors import InputError, listing

WGS84 = "EPSG:4326"


def declared_crs(text: str | None, file_name: str) -> CRS | None:
    """The horizontal system in a code, WKT or PROJ string; None if it is not tied to the Earth."""
    if not text or not text.strip():
        return None
    if code := re.match(r"\s*\+init=(epsg:\d+)", text, re.IGNORECASE):
        text = code[1]
    try:
        check_self_contained(text)
        system = CRS.from_user_input(text.strip())
    except InputError:
        problem = "may refer to other files, which are not opened"
    except CRSError:
        problem = "is not known"
    else:
        system = system.sub_crs_list[0] if system.is_compound else system
        return system if system.is_projected or system.is_geographic else None
    raise InputError(
        f"The coordinate system of {listing([file_name])}, {listing([text])}, {problem}. Save the "
        "file in a system with an EPSG code."
    )
