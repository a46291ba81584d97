"""Every public function and class says what it takes, and shows how it is used."""

import inspect
import re

import pytest

import engine
from tests.conftest import ROOT

PUBLIC = {
    name: item
    for name in engine.__all__
    if inspect.isfunction(item := getattr(engine, name))
    or (inspect.isclass(item) and item.__module__.startswith("engine"))
}

# The types of options and of hooks are shown in the examples of what takes them.
FIRST_RELEASE = (ROOT / "tests/released/817f814.txt").read_text("utf-8").split("\n")


def documented(item):
    """The names that head an entry of a numpydoc section, in a class's bases too."""
    texts = [inspect.getdoc(own) or "" for own in getattr(item, "__mro__", [item])]
    heads = re.findall(r"(?m)^([*\w]+(?:, [*\w]+)*)(?: : .*)?\n    \S", "\n".join(texts))
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_lists_its_arguments_and_has_an_example(name):
    item = PUBLIC[name]
    text = inspect.getdoc(item)
    if inspect.isfunction(item) or name in FIRST_RELEASE:
        assert "Examples\n--------\n" in text
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    taken = set() if is_error else set(inspect.signature(item).parameters)
    assert {name for name in taken - documented(item) if not name.startswith("_")} == set()
    if inspect.isfunction(item) and inspect.signature(item).return_annotation is not None:
        assert re.search(r"(Returns|Yields)\n-+\n", text)
