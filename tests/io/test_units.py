import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plume.case import Gas
from plume.errors import InputError
from plume.io.units import concentration_unit, conversion, find_concentration_unit, rate_scale, rate_unit

SETTINGS = '[site]\ntimezone = "UTC"\n[gas]\nname = "CH4"\n[weather]\nwind_height = 2\n'


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from(
        [("ft/min", "m/s"), ("m s-1", "m/s"), ("mmHg", "Pa"), ("psi", "Pa"), ("kg per hour", "kg/s")]
    ),
    st.sampled_from([str.upper, str.lower, str.title]),
)
def test_letter_case_changes_no_unit(pair, recase):
    assert conversion(recase(pair[0]), pair[1]) == pytest.approx(conversion(*pair))


def test_mega_and_milli():
    assert [find_concentration_unit(text).scale for text in ("Mg/M3", "µg/m³".upper())] == [1e-6, 1e-9]
    assert (conversion("Mg/s", "kg/s")[0], conversion("MG/S", "kg/s")) == (pytest.approx(1000), None)


@pytest.mark.parametrize(
    ("unit", "kg_per_hour"),
    [
        ("scfh", 0.0192),  # the density of 40 CFR 98.233(v)
        ("Mcf/d", 19.2 / 24),
        ("MMSCFD", 19200 / 24),
        ("slpm", 60 * 0.016043 / 22.414),  # the molar volume at 0 °C
        ("SLPM at 25 °C", 60 * 0.016043 / 24.465),
        ("tpy", 907.185 / 8766),
        ("short tons per year", 907.185 / 8766),
        ("metric tons/yr", 1000 / 8766),
    ],
)
def test_rates_of_the_gas_trade(load, unit, kg_per_hour):
    case = load(SETTINGS, sources_csv=f"name,x [m],y [m],height [m],rate [{unit}]\ntank,0,0,2,1\n")
    assert case.sources[0].rate * 3600 == pytest.approx(kg_per_hour, rel=2e-3)
    assert any(line.startswith(f"Rates in {unit} are") for line in case.notes.assumed)


def test_rates_that_need_more_said():
    for text, gas, words in (
        ("tons/yr", None, "short ton/yr"),
        ("scfh", None, "'scfh CH4'"),
        ("scfh CH4", Gas("SF6", 0.146), "SF6"),
    ):
        with pytest.raises(InputError, match=words):
            rate_unit(text, gas)
    assert rate_unit("scfh CH4")[0] * 3600 == pytest.approx(0.0192, rel=2e-3)


def test_units():
    assert rate_scale("t/yr") == pytest.approx(1000 / 31557600)
    assert rate_scale("Mg/h") == pytest.approx(1e9 * rate_scale("mg/h"))
    assert concentration_unit("µg m⁻³").scale == concentration_unit("ug/m^3").scale == 1e-9
    assert conversion("ft/min", "m/s")[0] == pytest.approx(0.00508)
    assert conversion("m**9**9**9", "m") is conversion("tons/yr", "kg/s") is None
    with pytest.raises(InputError, match="path's length"):
        concentration_unit("ppm*m")
