"""A calibrated cell: the functions M, a1 and a2 of the PI model (Kazhamiaka 2019, section 3.3)."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fmus.declaration import Array
from fmus.wording import show_number

FORMAT = 1
_FOLDER = Path(__file__).parent / "cells"
_NUMBERS = ("capacity", "energy", "resistance", "max_charge_current", "max_discharge_current")
BUILT_IN = tuple(sorted(file.stem for file in _FOLDER.glob("*.json")))


@dataclass(frozen=True)
class VoltageCurve:
    """Voltage at one constant current, from one end of the cell's range to the cut-off voltage."""

    current: float  # A, magnitude
    reach: float  # Wh stored from empty, or drawn from full, at the cut-off
    progress: tuple[float, ...]  # share of `reach`, rising to 1
    voltage: tuple[float, ...]


@dataclass(frozen=True)
class Cell:
    """A cell as its file describes it.

    Currents are in A, positive when charging, and energies in Wh. Curves are sorted by current."""

    capacity: float  # Ah, nominal: the current of 1 C
    energy: float
    resistance: float
    max_charge_current: float
    max_discharge_current: float
    charge: tuple[VoltageCurve, ...]
    discharge: tuple[VoltageCurve, ...]
    credit: str = ""

    @property
    def min_voltage(self) -> float:
        """The cut-off voltage of discharging."""
        return min(self.discharge[0].voltage)

    @property
    def max_voltage(self) -> float:
        """The cut-off voltage of charging."""
        return max(self.charge[0].voltage)

    def curves_for(self, current: float) -> tuple[VoltageCurve, ...]:
        """The curves of this current's direction."""
        return self.charge if current > 0 else self.discharge

    def current_limits(self) -> dict[str, float]:
        """The most currents, by the names that the battery models give those parameters."""
        return {
            "cell_charge_current": self.max_charge_current,
            "cell_discharge_current": self.max_discharge_current,
        }

    def reach(self, current: float) -> float:
        """The Wh that this current passes before the cut-off: a2, or when discharging `energy` less a1.

        Below the slowest curve the whole range is usable; above the fastest, the trend continues.
        """
        slower, faster, weight = _neighbours(self.curves_for(current), abs(current))
        return max(slower.reach + weight * (faster.reach - slower.reach), 0.01 * self.energy)

    def voltage(self, content: Array, current: float) -> Array:
        """The voltage M(E, I) at these contents."""
        if -self.discharge[0].current < current < self.charge[0].current:
            return self.slow_voltage(content, current)
        slower, faster, weight = _neighbours(self.curves_for(current), abs(current))
        if weight > 1:  # beyond the data the resistance explains the change; cut-off voltages still hold
            drop = np.sign(current) * (abs(current) - faster.current) * self.resistance
            fastest = self.voltage(content, np.sign(current) * faster.current)
            return np.clip(fastest + drop, self.min_voltage, self.max_voltage)
        # Mixing curves at equal progress, not at equal content, keeps the knee sharp.
        progress = (content if current > 0 else self.energy - content) / self.reach(current)
        slow, fast = (np.interp(progress, curve.progress, curve.voltage) for curve in (slower, faster))
        return slow + weight * (fast - slow)

    def slow_voltage(self, content: Array, current: float) -> Array:
        """The voltage between the slowest curves of the two directions, which is linear in the current."""
        lowest = -self.discharge[0].current
        highest = self.charge[0].current
        weight = (current - lowest) / (highest - lowest)
        return (1 - weight) * self.voltage(content, lowest) + weight * self.voltage(content, highest)

    def charge_efficiency(self) -> float:
        """The share of the charging energy that is kept, beside the resistive loss. The thesis keeps all."""
        return 1.0

    def to_json(self) -> str:
        """The text of a cell file."""
        return json.dumps({"format": FORMAT, **asdict(self)}, ensure_ascii=False)


def charge_passed(energies: Array, volts: Array) -> Array:
    """The Ah since the first of some points, from the Wh between neighbours and the voltage at each."""
    return np.append(0, np.cumsum(energies / (volts[1:] + volts[:-1]) * 2))


def _neighbours(curves: tuple[VoltageCurve, ...], current: float) -> tuple[VoltageCurve, VoltageCurve, float]:
    """The curves either side of a current, and its place between them: above 1 beyond the fastest."""
    if current <= curves[0].current:
        return curves[0], curves[0], 0.0
    if len(curves) == 1:
        return curves[0], curves[0], 2.0
    i = next((i for i, curve in enumerate(curves) if curve.current >= current), len(curves) - 1)
    slower, faster = curves[i - 1], curves[i]
    return slower, faster, (current - slower.current) / (faster.current - slower.current)


def from_json(text: str | bytes) -> Cell:
    """The cell in the text of a cell file. Raises ValueError with what is wrong."""
    try:
        fields = json.loads(text)
        version = fields.pop("format")
        if version != FORMAT:
            raise ValueError(
                f"it has format {version}, and this version of cosim reads format {FORMAT}; upgrade it"
            )
        sides: dict[str, Any] = {side: tuple(map(_curve, fields[side])) for side in ("charge", "discharge")}
        numbers: dict[str, Any] = {name: float(fields[name]) for name in _NUMBERS}
    except KeyError as error:
        raise ValueError(f"it lacks {error}; make it again with cosim calibrate") from None
    except (TypeError, AttributeError, RecursionError, json.JSONDecodeError, UnicodeError):
        raise ValueError("it is not a cell file; make one with cosim calibrate") from None
    for name, number in numbers.items():
        if not (0 < number < np.inf or (name == "resistance" and number == 0)):
            raise ValueError(f"its {name} is {show_number(number)}, but must be above 0")
    for side, curves in sides.items():
        if not curves or any(slow.current >= fast.current for slow, fast in pairwise(curves)):
            raise ValueError(f"it needs {side} curves in order of rising current")
    return Cell(**numbers, **sides, credit=str(fields.get("credit", "")))


def _curve(fields: Any) -> VoltageCurve:
    curve = VoltageCurve(
        current=float(fields["current"]),
        reach=float(fields["reach"]),
        progress=tuple(map(float, fields["progress"])),
        voltage=tuple(map(float, fields["voltage"])),
    )
    rises = len(curve.voltage) == len(curve.progress) > 1 and (np.diff(curve.progress) >= 0).all()
    is_positive = all(0 < number < np.inf for number in (curve.current, curve.reach, *curve.voltage))
    if not (rises and is_positive):
        raise ValueError(
            f"its curve at {show_number(curve.current)} A needs rising progress, "
            "and a positive voltage for each"
        )
    return curve


@cache
def built_in(name: str) -> Cell:
    """One of the cells that `BUILT_IN` names."""
    return from_json((_FOLDER / f"{name}.json").read_bytes())
