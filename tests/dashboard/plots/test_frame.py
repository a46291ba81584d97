import pytest

from dashboard.plots.frame import with_unit, wrap_label


@pytest.mark.parametrize("unit", ["", "µg/m³", "kg m-2 s-1", "ppb (by volume)"])
@pytest.mark.parametrize(
    "name",
    [
        "PM10",
        "Daily Max 8-hour Ozone Concentration at the monitor, in standard conditions",
        "mass_concentration_of_pm10_ambient_aerosol_particles_in_air",
        "Feinstaubkonzentrationstagesmittelwertüberschreitungshäufigkeit",
        "Feinstaubkonzentration",
    ],
)
def test_a_label_fits_two_lines_and_keeps_its_unit(name, unit):
    lines = wrap_label(with_unit(name, unit)).splitlines()
    assert len(lines) <= 2
    assert max(map(len, lines)) <= 24
    assert lines[0].startswith(name[:4])
    assert unit in lines[-1]
