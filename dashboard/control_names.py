"""The engine's messages name command-line flags. In the dashboard they name its controls."""

import re

from engine.io.options import ReadOptions

ADD_FILES = "Add sites, covariates or more data"
_CONTROLS = {
    **{
        name.replace("_", "-"): f"“{field.title}” on the Check page"
        for name, field in ReadOptions.model_fields.items()
        if field.title
    },
    "bounds": "“Lower bound” and “Upper bound” on the Check page",
    "column": "“Columns” on the Check page",
    "sites": f"“{ADD_FILES}” on the Check page",
    "covariates": "on the Map page",
    "region": "on the Map page",
}
_FLAG = f"--({'|'.join(sorted(_CONTROLS, key=len, reverse=True))})(?![\\w-])"
_OPTION_AND_FLAG = re.compile(rf"[Tt]he option [\w ]+?( to \w+)? \({_FLAG}[^()]*\)")
_IN_BRACKETS = re.compile(rf"\({_FLAG}[^()]*\)")
_ALONE = re.compile(rf"(?<=set ){_FLAG}")


def name_controls(message: str) -> str:
    """A message with the control that stands for each of its flags.

    >>> name_controls("Set the option date_order (--date-order) to 'day-first'.")
    "Set “Date order” on the Check page to 'day-first'."
    >>> name_controls("Set the option wild values to drop (--wild-values drop).")
    'Set “Wild values” on the Check page to drop.'
    >>> name_controls("Give a column that role (--column NAME=year).")
    'Give a column that role (“Columns” on the Check page).'
    """
    message = _OPTION_AND_FLAG.sub(lambda match: _CONTROLS[match[2]] + (match[1] or ""), message)
    message = _IN_BRACKETS.sub(lambda match: f"({_CONTROLS[match[1]]})", message)
    return _ALONE.sub(lambda match: _CONTROLS[match[1]], message)
