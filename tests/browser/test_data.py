import re

import pandas as pd
import pytest

from tests.engine.io.files import network, places_of
from tests.engine.io.test_grids import grid

pytestmark = pytest.mark.browser
ATTACK = "<img src=x onerror=alert(1)>"


def save(table, path, **options):
    table.to_csv(path, index=False, **options)
    return path


def summary(tab):
    return dict(tab.rows("summary"))


def test_bad_files_questions_and_roles(tab, tmp_path):
    (tmp_path / "bad.csv").write_text(
        "site,lon,lat,date,ozone\na,8,95,2020-01-01,1\nb,8,9,2020-01-02,2"
    )
    tab.upload(tmp_path / "bad.csv")
    tab.sees("latitude 95")
    assert tab.plot("PM10, ", "data(1).x.length") == 69

    table = network(times=6).assign(no2=lambda table: table["ozone"] + 100)
    values = table.drop(columns=["lon", "lat"])
    tab.go("Data")
    tab.upload(save(values, tmp_path / "values.csv", date_format="%d/%m/%Y"))
    tab.sees("may be day-first or month-first")
    tab.press("It is 5 March")
    tab.sees("no coordinates")
    tab.upload(save(places_of(table), tmp_path / "sites.csv"))
    tab.sees("6, from 2020-03-05 to 2020-03-10")
    assert summary(tab)["Variable"] == "ozone"
    tab.page.get_by_label("Role of ozone").select_option("ignore")
    tab.until(lambda: summary(tab).get("Variable") == "no2")

    tab.press("Examples")
    tab.text("Daily wind, Ireland").click()
    tab.until(lambda: summary(tab).get("Units") == "knots")


def test_a_dropped_file_arrives_whole_in_several_pieces(open_tab):
    tab = open_tab("Files")
    tab.sees("Summary")
    tab.page.evaluate("""() => {
      const rows = Array.from({length: 400000}, (_, n) =>
        `s${n % 40},${n % 40},50,${n / 40 | 0},${n % 7}`)
      const dataTransfer = new DataTransfer()
      dataTransfer.items.add(new File(["site,lon,lat,day,value\\n" + rows.join("\\n")], "big.csv"))
      document.dispatchEvent(new DragEvent("drop", {dataTransfer, cancelable: true}))
    }""")
    tab.until(lambda: summary(tab).get("Values") == "400,000")


def test_edits_and_undo(open_tab):
    tab = open_tab("Subset")
    tab.page.locator(".extremes tbody tr").first.click()
    tab.press("Exclude values")
    tab.sees("1. Exclude the value of 'DESN076' at 2005-07-11")
    tab.until(lambda: tab.rows("extremes")[:1] == [["DEBB066", "2005-02-07", "145.8"]])
    tab.enter("To", "2005-06")
    tab.press("Keep this period")
    tab.enter("Lowest", "300")  # without waiting for the new data
    tab.sees("181 times")
    tab.press("Keep these sites")
    tab.sees("3. Keep altitude from 300")
    tab.until(
        lambda: min((int(row[7].replace(",", "")) for row in tab.rows("sites")), default=0) >= 300
    )
    tab.until(lambda: tab.plot("Site means", "view.has_finished()"))
    tab.lasso(*tab.site_pixel("Site means", "DEBW031"), reach=40)
    tab.press("Exclude selected")
    tab.sees("4. Exclude site 'DEBW")
    tab.press("Aggregate")
    tab.sees("5. Mean over 7 days")
    tab.press("Undo")
    tab.sees("181 times")
    tab.press("Undo all")
    tab.sees("69 sites, 365 times")


def test_a_grid_is_a_raster_whose_cells_can_be_selected(tab, tmp_path):
    grid().to_netcdf(tmp_path / "grid.nc", engine="h5netcdf")
    tab.upload(tmp_path / "grid.nc")
    tab.until(lambda: tab.plot("ctm, ", "view.model.renderers[0].glyph.type") == "Image")
    tab.page.mouse.click(*tab.pixel("ctm, ", "data(1).x[0]", "data(1).y[0]"))
    tab.until(lambda: tab.legend("Time series")[1:] == ["-2, 40"])


def test_users_text_stays_text(tab, tmp_path):
    table = network(sites=6, times=40).replace({"007": ATTACK})
    table = table.assign(
        unit=ATTACK, **{f"kind {ATTACK}": (table["site"] > "01").map({True: ATTACK, False: "b"})}
    )
    name = f"ozone {ATTACK}"
    tab.upload(
        save(pd.DataFrame(table).rename(columns={"ozone": name}), tmp_path / f"{ATTACK}.csv")
    )
    tab.until(lambda: tab.plot(name, "view.has_finished()"))
    tab.page.mouse.move(*tab.site_pixel(name, ATTACK))
    tab.until(lambda: ATTACK in tab.page.locator(".bk-tooltip-row-value").all_inner_texts())
    tab.page.mouse.click(*tab.site_pixel(name, ATTACK))
    tab.until(lambda: tab.legend("Time series")[1:] == [ATTACK])
    for page, words in [("Patterns", "Seasonal cycle"), ("Distribution", f"{ATTACK}: 40 values")]:
        tab.go(page)
        tab.sees(words)
    tab.go("Data")
    tab.until(lambda: summary(tab).get("Units") == ATTACK)
    tab.go("Subset")
    tab.until(lambda: ATTACK in [row[0] for row in tab.rows("sites")])
    assert tab.page.locator("img[src=x]").count() == 0


def test_bounds_errors_and_a_wild_value(open_tab, tmp_path):
    table = network(sites=8).assign(sd=2.5)
    table.loc[2, "ozone"] = 2_500
    tab = open_tab("Files")
    tab.sees("Summary")
    tab.upload(save(table, tmp_path / "ozone.csv"))
    tab.sees("2,500 at 007 on 2020-03-07")
    tab.page.get_by_label("Role of sd").select_option("error")
    tab.until(lambda: summary(tab).get("Standard errors") == "2.5, from sd")
    tab.page.get_by_label("Lower bound").fill("-100")
    tab.page.get_by_label("Lower bound").press("Enter")
    tab.until(lambda: summary(tab).get("Bounds") == "at least -100")


def field(tab, label):
    return tab.page.get_by_role("textbox", name=re.compile(f"^{label}")).filter(visible=True)


def test_no_entry_is_lost_while_the_data_are_read_again_or_at_a_reload(tab, tmp_path):
    table = network(sites=8).rename(columns={"lon": "x", "lat": "y"}).assign(sd=2.5)
    table = table.assign(x=400_000 + 1_000 * table["x"], y=5_500_000 + 1_000 * table["y"])
    tab.open_files(save(table, tmp_path / "ozone.csv"))
    tab.go("Files")  # from another view, which the next reading discards
    keyboard = tab.page.keyboard
    field(tab, "Units").fill("ppb")
    field(tab, "Coordinate system").click()
    keyboard.type("EPSG:")
    tab.until(lambda: summary(tab).get("Units") == "ppb")
    keyboard.type("32632\n")  # the text and the focus have outlived the reading
    tab.page.get_by_label("Role of sd").select_option("error")
    tab.enter("Lower bound", "-100")
    tab.enter("Upper bound", "900")
    entries = {"Units": "ppb", "Coordinate system": "EPSG:32632", "Upper bound": "900"}

    def check():
        tab.until(lambda: summary(tab).get("Bounds") == "-100 to 900 ppb")
        assert summary(tab)["Standard errors"] == "2.5 ppb, from sd"
        assert {label: field(tab, label).input_value() for label in entries} == entries
        assert tab.page.get_by_label("Role of sd").input_value() == "error"

    check()
    tab.until(lambda: "study=" in tab.page.url)
    tab.page.reload()
    check()
    tab.page.get_by_label("Role of sd").select_option("covariate")
    tab.until(lambda: "sd" in summary(tab).get("Covariates", ""))
    assert summary(tab)["Units"] == "ppb"
