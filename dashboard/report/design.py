"""The words and the table for a network design."""

from dashboard.report.finding import PlaceTable
from engine import NetworkDesign
from engine.data.units import amount
from engine.errors import counted
from engine.mapping.design.result import percent
from engine.mapping.design.tables import new_site_rows

_CAPTION = (
    "Numbered dots are the new sites, and triangles the sites that add least today. The darker the "
    "map, the {} today."
)


def design_headline(design: NetworkDesign) -> str:
    """What the new sites gain."""
    sites = counted(len(design.new_sites), "new site")
    gain = design.new_sites["total_gain"].iloc[-1]
    if design.limit is not None:
        return f"{sites} would remove {percent(gain)} of {design.criterion}"
    return f"{sites} would make the map's typical error {percent(1 - (1 - gain) ** 0.5)} smaller"


def design_sentences(design: NetworkDesign) -> list[str]:
    """The errors before and after, what the least needed sites add, and what is left out."""
    spare, sentences = design.least_needed, []
    gain, loss = design.new_sites["total_gain"].iloc[-1], spare["total_loss"].iloc[-1]
    if design.limit is None:
        unit = design.cells.attrs["units"]
        now, then = (amount((design.before * share) ** 0.5, unit) for share in (1, 1 - gain))
        sentences.append(f"For a single value, that error would fall from {now} to {then}.")
        loss = (1 + loss) ** 0.5 - 1
    sites = "site that adds" if len(spare) == 1 else f"{len(spare)} sites that add"
    return [
        *sentences,
        f"Without the {sites} least today, it would be {percent(loss)} larger.",
        "This counts only what a site does for the map, and not its cost, access or other uses.",
    ]


def design_caption(design: NetworkDesign) -> str:
    """How to read the map."""
    return _CAPTION.format("less sure it is" if design.limit is None else "greater the doubt")


def design_table(design: NetworkDesign, most: int) -> PlaceTable:
    """The first `most` of the new sites."""
    rows = [[f"No. {rank}: {place}", km] for rank, place, km, *_ in new_site_rows(design)[1:]]
    title = "New sites, the most useful first"
    if len(rows) > most:
        title += f" ({most} of {len(rows)})"
    return PlaceTable(title, ["Place", "Nearest site today"], rows[:most])
