"""A tab's index of Bokeh models, rebuilt only when that is needed.

Bokeh walks all of a document's models after each redrawn plot, although a plot that gets new data
has the same models as before. With several pages open, that walk takes longer than the drawing.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from bokeh.core.types import ID
from bokeh.document import Document
from bokeh.document.models import DocumentModelManager


class ModelIndex(DocumentModelManager):
    """A model manager that skips the walk if no reference to a model has changed."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._is_outdated, self._root_ids = True, list[ID]()

    def invalidate(self) -> None:
        self._is_outdated = True
        super().invalidate()

    def recompute(self) -> None:
        document = self._document()
        roots = [root.id for root in document.roots] if document else []
        if self._is_outdated or roots != self._root_ids:
            self._is_outdated, self._root_ids = False, roots
            super().recompute()


def install_index(document: Document) -> None:
    """Give a document the index, if it has no models yet."""
    if not len(document.models):
        document.models = ModelIndex(document)


@contextmanager
def frozen(document: Document) -> Iterator[None]:
    """Postpone the walk until the end. Bokeh's own context would stay frozen after an error."""
    context = document.models.freeze()
    context.__enter__()
    try:
        yield
    finally:
        context.__exit__(None, None, None)
