"""The units that are known without pint are pint's."""

import pint
import pytest

from cosim.clock import show_duration
from fmus.units import _MONEY, _USUAL, exact_quantity, parse_unit

BASES = ("kilogram", "meter", "second", "ampere", "kelvin", "mole", "candela", "radian")


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        *((name, name) for name in _USUAL),
        ("W/m2", "W/m**2"),
        ("EUR/MWh", "1/MWh"),
        ("%/degC", "percent/delta_degC"),
        ("kg/kWh", "kg/kWh"),
        ("V.A.min", "V*A*min"),
    ],
)
def test_a_usual_unit_is_what_pint_says(registry, name, spelt):
    zero, one = (registry.Quantity(value, spelt).to_base_units() for value in (0.0, 1.0))
    unit, powers = parse_unit(name), dict(one.unit_items())
    assert unit.exponents == tuple(powers.get(base, 0) for base in BASES)
    assert (unit.offset, unit.factor) == pytest.approx(
        (zero.magnitude, one.magnitude - zero.magnitude), rel=1e-12
    )


def test_no_currency_that_is_refused_without_pint_is_a_unit_to_pint(registry):
    assert [code for code in _MONEY if code in registry] == []


@pytest.mark.parametrize("seconds", [1, 90, 185, 4500, 9000, 83700, 90061, 86400 * 400 + 3600])
def test_a_duration_can_be_typed_as_it_is_shown(seconds):
    assert exact_quantity(show_duration(seconds), "s") == seconds
