import pandas as pd
import pytest

from tests.reading.files import network, places_of
from tests.reading.test_grids import grid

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


def test_a_dropped_file_arrives_whole_in_several_pieces(tab):
    tab.go("Data")
    tab.sees("Summary")
    tab.page.evaluate("""() => {
      const rows = Array.from({length: 400000}, (_, n) =>
        `s${n % 40},${n % 40},50,${n / 40 | 0},${n % 7}`)
      const dataTransfer = new DataTransfer()
      dataTransfer.items.add(new File(["site,lon,lat,day,value\\n" + rows.join("\\n")], "big.csv"))
      document.dispatchEvent(new DragEvent("drop", {dataTransfer, cancelable: true}))
    }""")
    tab.until(lambda: summary(tab).get("Values") == "400,000")


def test_edits_and_undo(tab):
    tab.go("Data")
    tab.go("Subset")
    tab.page.locator(".extremes tbody tr").first.click()
    tab.press("Exclude values")
    tab.sees("1. Exclude the value of 'DESN076' at 2005-07-11")
    tab.until(lambda: tab.rows("extremes")[:1] == [["DEBB066", "2005-02-07", "145.8"]])
    tab.enter("To", "2005-06")
    tab.press("Keep this period")
    tab.sees("181 times")
    tab.enter("Lowest", "300")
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
