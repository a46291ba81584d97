import ast
import re

import pytest

from dashboard.control_names import name_controls
from dashboard.state.store import Notice
from engine import AmbiguityError
from tests.conftest import ROOT

FLAG = re.compile(r"(?<![\w-])--[a-z]")


def wording(node):
    """The text of a string in the source, with X for whatever is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(
            part.value if isinstance(part, ast.Constant) else "X" for part in node.values
        )
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


@pytest.mark.slow
def test_every_flag_in_the_engine_s_messages_has_a_control():
    messages = []
    for path in (ROOT / "engine").rglob("*.py"):
        if FLAG.search(source := path.read_text(encoding="utf-8")):
            nodes = list(ast.walk(ast.parse(source)))
            parts = {id(p) for n in nodes if isinstance(n, ast.JoinedStr) for p in n.values}
            docstrings = {id(n.value) for n in nodes if isinstance(n, ast.Expr)}
            messages += [wording(n) for n in nodes if id(n) not in parts | docstrings]
    assert len(list(filter(FLAG.search, messages))) > 20
    assert [message for message in messages if FLAG.search(name_controls(message))] == []


def test_a_notice_names_the_control():
    error = AmbiguityError("Which unit?", "coordinate_unit", {"m": "Metres"})
    assert Notice(str(error)).text == "Which unit? Set “Unit of x and y” on the Check page to 'm'."
    assert Notice("There is no site '--crs'.").text == "There is no site '--crs'."
