"""What the names of files say: each one's date, site or variable."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from engine.io.names import KNOWN_NAMES, file_stem, normalised_name, site_key
from engine.io.parsing.dates import MONTH_NUMBERS
from engine.io.parsing.times import is_date
from engine.io.raw_table import RawTable, as_text

_YEAR, _MONTH = r"((?:1[5-9]|2[0-2])\d\d)", f"(?<![a-z])({'|'.join(MONTH_NUMBERS)})(?![a-z])"
_HOUR = r"([01]\d|2[0-4])(?:[-:h]?([0-5]\d)(?:[-:]?[0-5]\d)?)?"
# Each pattern with the text that its groups make. Of those that fit equally well, the first wins.
_DATES = [
    (rf"{_YEAR}[-_./](\d\d?)[-_./](\d\d?)", "{}-{}-{}"),
    (rf"{_YEAR}([01]\d)([0-3]\d)", "{}-{}-{}"),
    (rf"{_YEAR}[-_./]?([01]\d)[-_./]?([0-3]\d)[-_t /]?{_HOUR}", "{}-{}-{} {}:{}"),
    (rf"(\d\d)\.(\d\d)\.{_YEAR}", "{}.{}.{}"),
    (rf"([0-3]\d)[-_]?([0-3]\d)[-_]?{_YEAR}", "{}-{}-{}"),
    (rf"(\d\d?)[-_ ]?{_MONTH}[-_ ]?{_YEAR}", "{} {} {}"),
    (rf"{_MONTH}[-_ ]?(\d\d?)[-_, ]+{_YEAR}", "{} {} {}"),
    (rf"{_YEAR}[-_./]?(0[1-9]|1[0-2])", "{}-{}"),
    (rf"(0[1-9]|1[0-2])[-_.]{_YEAR}", "{}-{}"),
    (rf"{_MONTH}[-_ ]?{_YEAR}", "{} {}"),
    (rf"{_YEAR}[-_ /]?{_MONTH}", "{} {}"),
    (rf"{_YEAR}[-_/]?([0-3]\d\d)", "{}-{}"),
    (r"(\d\d)([0-3]\d)(\d\d)", "{}-{}-{}"),
    (r"(\d{4})", "{}"),
]
# With one site to a file, the digits after a date are more likely that site's than a time.
_DATES_BESIDE_IDS = [entry for entry in _DATES if not entry[0].endswith((_HOUR, r"([0-3]\d\d)"))]
_ID_LABEL = r"(?i)(?<![a-z])(station|site|stn|sensor|well|id)(?=\d)"


def dates_in_names(table: RawTable) -> list[str] | None:
    """The date in the name or folders of each file: the one that tells the most files apart."""
    files = [file.lower() for file in table.files]
    candidates: list[list[str]] = []
    patterns = _DATES_BESIDE_IDS if _most_sites_in_a_file(table) == 1 else _DATES
    for names in ([file_stem(file) for file in files], files):
        for pattern, template in patterns:
            found = [list(re.finditer(rf"(?<!\d){pattern}(?!\d)", name)) for name in names]
            for matches in zip(*found, strict=False):
                candidates.append([template.format(*match.groups("00")) for match in matches])
    best = max(candidates, key=lambda texts: len(set(texts)), default=[])
    return best if len(set(best)) > 1 else None


def _most_sites_in_a_file(table: RawTable) -> int:
    """The most site ids in any one file; 0 if no column has a known name for them."""
    names = {normalised_name(name): name for name in table.frame.columns}
    site = next((names[name] for name in KNOWN_NAMES["site"] if name in names), None)
    return 0 if site is None else int(table.frame[site].groupby(level=0).nunique().max())


def with_dates_from_names(table: RawTable) -> RawTable:
    """Add the files' dates to rows that give only a part of the time, such as the hour."""
    frame, names = table.frame, {normalised_name(name): name for name in table.frame.columns}
    parts = {
        role
        for role in ("clock", "hour", "day", "month", "year")
        if set(KNOWN_NAMES[role]) & set(names)
    }
    has_clock = "time" in names and ":" in as_text(frame[names["time"]].head(1)).iloc[0]
    if not (parts or has_clock) or "year" in parts or "date" in names or not table.files[1:]:
        return table
    files = frame.index.get_level_values(0)
    if _most_sites_in_a_file(table) < 2:
        return table  # a number in the name may be the site's
    texts = dates_in_names(table)
    if texts is None or any(is_date(str(cell)) for cell in frame.iloc[0]):
        return table
    column = files.map(dict(zip(table.files, texts, strict=True))).astype("str")
    if texts[0].isdigit():
        added = {"year": column} if parts & {"month", "day"} else {}
    elif re.fullmatch(r"\d{4}-\d\d", texts[0]):
        added = {"year": column.str[:4], "month": column.str[5:]} if "day" in parts else {}
    else:
        added = {"date": column}
    return replace(table, frame=frame.assign(**added))


def sites_in_names(files: Sequence[str], known: Collection[str]) -> dict[str, str] | None:
    """For one file per site: the id that is each file's name or folder, or words of its name."""
    exact = {" ".join(_words(site)): site for site in sorted(known)}
    loose = {site_key(words): site for words, site in exact.items()}
    found = {}
    for file in files:
        phrases = [*_phrases(file_stem(file)), *_phrases(file)]
        found[file] = [
            *([file_stem(file)] if file_stem(file) in known else []),
            *(exact[phrase] for phrase in phrases if phrase in exact),
            *(loose[site_key(phrase)] for phrase in phrases if site_key(phrase) in loose),
        ]
    if not any(found.values()):
        return None
    shared = set.intersection(*map(set, found.values()))
    if all(set(sites) == shared for sites in found.values()):
        shared = set()
    return {
        file: next((site for site in sites if site not in shared), (sites or [file_stem(file)])[0])
        for file, sites in found.items()
    }


def variable_in_name(file: str) -> str:
    """The variable that a file is named after, without any year or layout in the name.

    >>> variable_in_name("data/log_nox_wide.csv"), variable_in_name("ozone-2019.csv")
    ('log_nox', 'ozone')
    """
    return re.sub(r"[-_ ]?(wide|(?<!\d)\d{4}(?!\d))", "", file_stem(file)).strip("-_ ") or "value"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(_ID_LABEL, r"\1 ", name).casefold())


def _phrases(name: str) -> list[str]:
    """Every run of words, the longest first."""
    words = _words(name)
    return [
        " ".join(words[start : start + size])
        for size in range(len(words), 0, -1)
        for start in range(len(words) - size + 1)
    ]
