import pytest
from bokeh.document import Document
from bokeh.models import Plot
from PIL import Image

import engine
from dashboard.notebook import overview, write_animation
from tests.samples import simulate


@pytest.mark.slow
def test_the_overview_is_linked_without_a_server():
    root = overview(simulate()).get_root(Document())
    assert len(list(root.select({"type": Plot}))) == 4
    root.select_one({"name": "sites"}).data_source.selected.indices = [3]
    legends = [side for plot in root.select({"type": Plot}) for side in plot.above]
    assert "s003" in [item.label.value for legend in legends for item in legend.items]


def test_the_overview_says_what_it_takes():
    with pytest.raises(engine.InputError, match=r"engine\.load"):
        overview(simulate()["value"].to_dataframe())


def test_predictions_are_written_as_an_animation(tmp_path):
    data = simulate(times=3)
    fit, grid, path = (
        engine.make_model("mean").fit(data),
        engine.make_grid(data, 50),
        tmp_path / "a.gif",
    )
    predictions = engine.predict(fit, data, grid)
    write_animation(predictions, data, path)
    with Image.open(path) as image:
        assert image.n_frames == 3
    with pytest.raises(engine.InputError, match="no 'exceedance'"):
        write_animation(predictions, data, path, "exceedance")
    with pytest.raises(engine.InputError, match="several times"):
        write_animation(engine.predict(fit, data, grid, average=True), data, path)
