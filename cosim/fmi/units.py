"""The units that an FMU or an SSP file defines for itself."""

from dataclasses import replace
from typing import Any

from cosim.fmi.xml import flag
from fmus.units import BASE_UNITS, Unit, UnitError, conversion, unit_named
from fmus.wording import show_number


def read_unit(element: Any) -> Unit:
    """Returns the unit that a Unit element of FMI or SSP defines."""
    name = element.get("name", "")
    base = element.find("{*}BaseUnit")
    if base is None or not base.attrib:  # tools write an empty BaseUnit for units that they do not know
        return unit_named(name)
    try:
        exponents = tuple(int(base.get(symbol, 0)) for symbol in BASE_UNITS)
        return Unit(name, exponents, float(base.get("factor", 1)) or 1.0, float(base.get("offset", 0)))
    except ValueError:
        return unit_named(name)


class UnitDefinitions:
    """The units of one model description. Its own meaning of a name comes before the usual one."""

    def __init__(self, root: Any = None) -> None:
        listed = () if root is None else root.iterfind("UnitDefinitions/Unit")
        self._elements = {unit.get("name"): unit for unit in listed}

    def unit(self, name: str, *, relative: bool = False) -> Unit:
        """Returns the unit with this name. A `relative` one measures differences, and so has no offset."""
        unit = read_unit(self._elements[name]) if name in self._elements else unit_named(name)
        return replace(unit, relative=True) if relative else unit

    def displays(self, unit: Unit) -> dict[str, Any]:
        """Returns a unit's DisplayUnit elements by name."""
        element = self._elements.get(unit.name)
        return {} if element is None else {d.get("name"): d for d in element.iterfind("DisplayUnit")}

    def convert(self, number: float, name: str, target: Unit) -> float:
        """Converts from the unit `name`, which may be a display unit of the target. Raises UnitError."""
        display = self.displays(target).get(name) if name != target.name else None
        if display is None:
            factor, offset = conversion(self.unit(name), target)
            return number * factor + offset
        try:
            factor, offset = float(display.get("factor", 1)), float(display.get("offset", 0))
            if flag(display, "inverse"):
                return factor / number
            return number / factor if target.relative else (number - offset) / factor
        except (ValueError, ZeroDivisionError):
            raise UnitError(
                f"the FMU's definition of {name} gives no value for {show_number(number)}; "
                f"give it in {target.name}"
            ) from None
