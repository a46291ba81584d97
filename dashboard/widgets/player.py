"""The slider that moves through time."""

import panel_material_ui as pmui


def time_player(count: int, value: int) -> pmui.Player:
    """A slider over `count` times, with buttons to step and to play."""
    return pmui.Player(
        start=0,
        end=max(count - 1, 1),
        value=value,
        interval=400,
        loop_policy="loop",
        variant="minimal",
        size="small",
        show_value=False,
        show_loop_controls=False,
        sizing_mode="stretch_width",
        margin=0,
    )
