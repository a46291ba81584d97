from pathlib import Path

import panel


def test_panel_still_unmounts_a_root_that_may_be_null():
    source = (Path(panel.__file__).parent / "models" / "react_component.ts").read_text()
    assert "this.react_root.then((root: any) => root.unmount())" in source, (
        "Compare dashboard/patches/react_root.py with panel/models/react_component.ts."
    )
