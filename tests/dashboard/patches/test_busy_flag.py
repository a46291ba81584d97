import panel as pn
import panel_material_ui as pmui

from dashboard.patches.busy_flag import unlink_busy_flag

LOOK = "Compare dashboard/patches/busy_flag.py with Page in panel_material_ui/template/base.py."


def watcher_count():
    return len(pn.state.param.watchers.get("busy", {}).get("value", []))


def test_the_server_s_flag_lets_go_of_the_page():
    before, page = watcher_count(), pmui.Page()
    assert watcher_count() > before, f"The patch may be needless. {LOOK}"
    unlink_busy_flag(page)
    assert watcher_count() == before, LOOK
