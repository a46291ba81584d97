import inspect
from contextlib import suppress
from unittest.mock import Mock

import bokeh.document.models
import pytest
from bokeh.document import Document
from bokeh.models import Column, Div

from dashboard.patches.model_index import frozen, install_index

LOOK = "Compare dashboard/patches/model_index.py with bokeh/document/models.py."


@pytest.fixture
def walks(monkeypatch):
    """Counts Bokeh's walks over a document's models."""
    manager, counter = bokeh.document.models.DocumentModelManager, Mock()
    recompute = getattr(manager, "recompute", None)
    assert inspect.isfunction(recompute), LOOK
    monkeypatch.setattr(manager, "recompute", lambda self: (counter(), recompute(self)))
    return counter


def document_with_column(is_patched=True):
    document, column = Document(), Column()
    if is_patched:
        install_index(document)
    document.add_root(column)
    return document, column


@pytest.mark.parametrize(("is_patched", "expected"), [(True, 0), (False, 1)])
def test_only_the_patch_skips_a_needless_walk(walks, is_patched, expected):
    document, column = document_with_column(is_patched)
    walks.reset_mock()
    with frozen(document):
        column.width = 10
    assert walks.call_count == expected, LOOK


def test_the_index_follows_children_and_roots():
    (document, column), child, root = document_with_column(), Div(), Div()
    with frozen(document):
        column.children = [child]
    document.add_root(root)
    assert set(document.models) == {column, child, root}, LOOK
    column.children = []
    document.remove_root(root)
    assert set(document.models) == {column}, LOOK


@pytest.mark.parametrize("is_patched", [True, False])
def test_only_the_patch_thaws_after_an_error(is_patched):
    (document, column), child = document_with_column(), Div()
    with suppress(KeyError), frozen(document) if is_patched else document.models.freeze():
        raise KeyError
    column.children = [child]
    assert (child.id in document.models) == is_patched, LOOK
