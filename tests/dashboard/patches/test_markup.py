import panel as pn
import pytest
from bokeh.document import Document
from panel.io.resources import CDN_DIST, set_resource_mode
from panel.io.state import set_curdoc

from dashboard.patches.markup import LocalHtmlPane, keep_stylesheets_local

LOOK = "Compare dashboard/patches/markup.py with _get_properties in panel/reactive.py."


@pytest.mark.parametrize(("kind", "uses_cdn"), [(LocalHtmlPane, False), (pn.pane.HTML, True)])
def test_only_the_patch_keeps_stylesheets_local_without_a_document(kind, uses_cdn):
    assert hasattr(pn.pane.HTML, "_get_properties"), LOOK
    document = Document()
    document.template_variables["dist_url"] = "static/extensions/panel/"
    with set_curdoc(document), set_resource_mode("server"):
        sheets = kind("text")._get_properties(None)["stylesheets"]
    addresses = [sheet.url for sheet in sheets if hasattr(sheet, "url")]
    assert addresses, LOOK
    assert any(address.startswith(CDN_DIST) for address in addresses) == uses_cdn, LOOK


def test_panel_does_not_choose_the_pane_by_itself():
    assert not isinstance(pn.panel("<p>text</p>"), LocalHtmlPane), LOOK


@pytest.mark.parametrize("is_patched", [True, False])
def test_only_the_patch_keeps_stylesheets_local_if_no_page_was_requested(is_patched):
    document = Document()
    if is_patched:
        keep_stylesheets_local(document)
    with set_curdoc(document), set_resource_mode("server"):
        sheets = pn.Column().get_root(document).stylesheets
    addresses = [sheet.url for sheet in sheets if hasattr(sheet, "url")]
    assert addresses, LOOK
    assert any(address.startswith(CDN_DIST) for address in addresses) != is_patched, LOOK
