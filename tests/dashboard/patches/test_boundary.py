"""Outside the patches, the dashboard keeps to the libraries' public interfaces.

Ruff's rule SLF001 finds uses of another object's private members. These tests find the rest.
"""

import ast
import importlib
import inspect
from pathlib import Path

import pytest
from panel.custom import JSComponent

import dashboard

PACKAGE = Path(dashboard.__file__).parent
SOURCES = [
    path for path in PACKAGE.rglob("*.py") if path.parent.name != "patches" and path.stem != "app"
]
LIBRARIES = ("panel", "bokeh", "holoviews", "geoviews")
# Panel documents these as the way to write a custom component.
COMPONENT_API = {"_esm", "_stylesheets", "_handle_msg", "_send_msg"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_library_members(path):
    """The private names that a module imports from a library, or inherits and then uses."""
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    module = importlib.import_module(name.removesuffix(".__init__"))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(LIBRARIES):
            yield from filter(is_private, [*node.module.split("."), *(a.name for a in node.names)])
        if isinstance(node, ast.ClassDef) and inspect.isclass(own := vars(module).get(node.name)):
            bases = [base for base in own.__mro__ if base.__module__.startswith(LIBRARIES)]
            parts = list(ast.walk(node))
            used = {getattr(part, key, "") for part in parts for key in ("attr", "name", "id")}
            yield from (n for base in bases for n in vars(base) if n in used and is_private(n))


def test_no_other_module_imports_or_overrides_a_private_member():
    found = {
        str(path.relative_to(PACKAGE)): names
        for path in SOURCES
        if (names := set(private_library_members(path)) - COMPONENT_API)
    }
    assert found == {}, "Move these to dashboard/patches, with a test."


def test_the_search_finds_the_override_in_a_patch():
    assert set(private_library_members(PACKAGE / "patches" / "markup.py")) == {"_get_properties"}


@pytest.mark.parametrize("name", sorted(COMPONENT_API))
def test_panel_has_the_component_api(name):
    assert hasattr(JSComponent, name), "Compare dashboard/widgets with panel/custom.py."


def test_every_patch_has_its_test():
    patches = {path.name for path in (PACKAGE / "patches").glob("[a-z]*.py")}
    assert [name for name in patches if not Path(__file__).with_name(f"test_{name}").exists()] == []
