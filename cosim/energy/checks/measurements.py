"""The public measurements that the built-in checks use. Paths are relative to the folder of data."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from fmus.declaration import Array

SOURCES = {
    "pi-cells": "clone github.com/iss4e/PIModel_Testing as the folder pi-cells",
    "cell-lg-m50": (
        "github.com/brosaplanella/TEC-reduced-model, data/25degC; docs/validation.md has the layout"
    ),
    "nrel-pvdaq": "github.com/pvlib/pvanalytics, pvanalytics/data; docs/validation.md has the layout",
}
_WATERLOO = (
    "Fitted to measurements by Fiodar Kazhamiaka and co-authors (University of Waterloo) and the "
    "Technology Center for Energy, Ruhstorf"
)
_WARWICK = (
    "Fitted to measurements by Brosa Planella, Sheikh and Widanage, Electrochimica Acta 388 (2021) 138524"
)


def _curves(suffix: str, capacity: str, resistance: str, charge: str, discharge: str) -> dict[str, Any]:
    return {
        "charge_curves": f"pi-cells/v_curve_charging_{suffix}.csv",
        "discharge_curves": f"pi-cells/v_curve_discharging_{suffix}.csv",
        **{"capacity": capacity, "resistance": resistance, "credit": _WATERLOO},
        **{"max_charge_current": charge, "max_discharge_current": discharge},
    }


CELLS: dict[str, dict[str, Any]] = {
    "lto": _curves("LTO", "30 Ah", "2 mohm", "150 A", "150 A"),
    "lto data sheet": _curves("LTO_spec", "30 Ah", "2 mohm", "150 A", "150 A"),
    "lfp": _curves("lifepo4", "1.1 Ah", "50 mohm", "4.4 A", "11 A"),
    "nmc": {
        "logs": [f"cell-lg-m50/discharge_{rate}C_25C.csv" for rate in (0.1, 0.5, 2)],
        **{
            "capacity": "5 Ah",
            "max_charge_current": "3.5 A",
            "max_discharge_current": "10 A",
            "credit": _WARWICK,
        },
    },
}


def cell_keys(name: str, data: Path) -> dict[str, Any]:
    """A battery's `cell` table."""
    keys = dict(CELLS[name])
    keys |= {key: str(data / keys[key]) for key in keys if key.endswith("_curves")}
    return keys | ({"logs": [str(data / log) for log in keys["logs"]]} if "logs" in keys else {})


def absence(cell: str | None, *others: str) -> Callable[[Path], str | None]:
    """Says which of a cell's files, and the others, is not in a folder of data."""
    keys = CELLS[cell] if cell else {}
    files = [*(name for key, name in keys.items() if key.endswith("_curves")), *keys.get("logs", ()), *others]
    return lambda data: next(
        (
            f"{name} is not in the data; {SOURCES[name.partition('/')[0]]}"
            for name in files
            if not (data / name).is_file()
        ),
        None,
    )


def profile(data: Path, test: str) -> tuple[Array, Array]:
    """The current and the voltage in one of the thesis's tests."""
    from scipy.io import loadmat

    def column(file: str, name: str) -> Array:
        path = data / "pi-cells" / test / file
        try:
            return loadmat(path)[name].ravel()
        except Exception:  # SciPy fails in many ways on a damaged file
            raise InputError(path, f"this file cannot be read; {SOURCES['pi-cells']}") from None

    return column("test_current_input.mat", "current"), column("voltage_measured.mat", "voltage")
