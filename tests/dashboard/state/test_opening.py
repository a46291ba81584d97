import engine
from dashboard.state import opening
from dashboard.state.files import Files
from dashboard.state.store import Store
from engine.io.sources import Source
from tests.engine.io.files import csv, network
from tests.engine.io.test_grids import grid


def test_edits_survive_another_reading_and_a_failed_one():
    store, table = Store(), network()
    opening.open_upload(store, [csv(table)])
    opening.set_edits(store, [engine.Exclude(sites=("008",))])
    opening.reread(store, units="ppb")
    assert (store.data.sizes["site"], store.data["value"].units) == (3, "ppb")
    shown = store.data
    opening.reread(store, crs="nonsense")
    assert "not a known coordinate system" in store.notice.text
    assert store.data is shown
    opening.reread(store, crs=None)
    assert store.data.sizes["site"] == 3
    opening.add_upload(store, [Source("grid.nc", bytes(grid().to_netcdf(engine="scipy")))])
    assert store.data["ctm"].shape == (16, 3)


def test_an_upload_s_name_is_never_opened(tmp_path):
    network().to_csv(tmp_path / "private.csv", index=False)
    store = Store()
    opening.open_upload(store, [Source(str(tmp_path / "private.csv"), b"")])
    assert "is empty" in store.notice.text


def held_back(store):
    """Makes the store's background work wait in the list that is returned."""
    waiting = []
    store.background.post = waiting.append
    return waiting


def test_changes_that_arrive_during_a_reading_all_take_effect():
    store = Store(Files("given", (csv(network()),)).read())
    waiting = held_back(store)
    opening.reread(store, units="ppb")
    opening.add_edit(store, engine.Exclude(sites=("008",)))
    opening.reread(store, bounds=(-100, None))
    opening.add_edit(store, engine.Exclude(sites=("007",)))
    opening.reread(store, units="ppm")
    while waiting:
        wanted = opening.wanted_options(store)
        assert (wanted.units, wanted.bounds) == ("ppm", (-100, None))
        waiting.pop(0)()
    assert (store.files.options, store.pending_options) == (wanted, {})
    assert (store.data.sizes["site"], store.data["value"].units) == (2, "ppm")


def test_changes_for_one_file_never_reach_another():
    store = Store(Files("given", (csv(network()),)).read())
    waiting = held_back(store)
    opening.reread(store, units="ppb")
    opening.open_upload(store, [csv(network(sites=6))])
    opening.add_edit(store, engine.Exclude(sites=("008",)))
    while waiting:
        waiting.pop(0)()
    assert (store.data.sizes["site"], store.files.options.units) == (6, None)


def test_a_study_without_its_files_can_be_given_a_unit_and_no_other_option():
    store = Store(Files.of_study(engine.Study(engine.load(network()))))
    opening.reread(store, units="ppb")
    assert store.data["value"].units == store.study().origin.options.units == "ppb"
    opening.reread(store, crs="EPSG:32632")
    assert "open them again" in store.notice.text
