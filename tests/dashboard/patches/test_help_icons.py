from pathlib import Path

import panel_material_ui


def test_a_description_still_labels_an_empty_span():
    source = (Path(panel_material_ui.__file__).parent / "description.jsx").read_text()
    assert "<span />" in source, (
        "Compare dashboard/patches/help_icons.py with panel_material_ui/description.jsx."
    )
