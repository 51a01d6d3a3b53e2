"""A calibrated cell: the functions M, a1 and a2 of the PI model (Kazhamiaka 2019, section 3.3)."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from fmus.declaration import Array

FORMAT = 1
_FOLDER = Path(__file__).parent / "cells"
BUILT_IN = tuple(sorted(file.stem for file in _FOLDER.glob("*.json")))


@dataclass(frozen=True)
class Curve:
    """Voltage at one constant current, from one end of the cell's range to the cut-off voltage."""

    current: float  # A, magnitude
    reach: float  # Wh stored from empty, or drawn from full, at the cut-off
    progress: tuple[float, ...]  # share of `reach`, rising to 1
    voltage: tuple[float, ...]


@dataclass(frozen=True)
class Cell:
    """Currents are in A, positive when charging, and energies in Wh. Curves are sorted by current."""

    energy: float
    resistance: float
    max_charge_current: float
    max_discharge_current: float
    charge: tuple[Curve, ...]
    discharge: tuple[Curve, ...]
    credit: str = ""

    def reach(self, current: float) -> float:
        """a2 when charging, and `energy` less a1 when discharging.

        Below the slowest curve the whole range is usable; above the fastest, the trend continues.
        """
        curves = self.charge if current > 0 else self.discharge
        slower, faster, weight = _neighbours(curves, abs(current))
        return max(slower.reach + weight * (faster.reach - slower.reach), 0.01 * self.energy)

    def voltage(self, content: Array, current: float) -> Array:
        """M(E, I). Between the slowest curves of the two directions it is linear in the current."""
        lowest, highest = -self.discharge[0].current, self.charge[0].current
        if lowest < current < highest:
            weight = (current - lowest) / (highest - lowest)
            return (1 - weight) * self.voltage(content, lowest) + weight * self.voltage(content, highest)
        slower, faster, weight = _neighbours(self.charge if current > 0 else self.discharge, abs(current))
        # Mixing curves at equal progress, not at equal content, keeps the knee sharp.
        progress = (content if current > 0 else self.energy - content) / self.reach(current)
        slow, fast = (np.interp(progress, curve.progress, curve.voltage) for curve in (slower, faster))
        if weight <= 1:
            return slow + weight * (fast - slow)
        # Beyond the data the resistance explains the change; cut-off voltages still hold.
        drop = np.sign(current) * (abs(current) - faster.current) * self.resistance
        return np.clip(fast + drop, self.discharge[0].voltage[-1], max(self.charge[0].voltage))

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, ensure_ascii=False)


def _neighbours(curves: tuple[Curve, ...], current: float) -> tuple[Curve, Curve, float]:
    """The curves either side of a current, and its place between them: above 1 beyond the fastest."""
    if current <= curves[0].current:
        return curves[0], curves[0], 0.0
    if len(curves) == 1:
        return curves[0], curves[0], 2.0
    i = next((i for i, curve in enumerate(curves) if curve.current >= current), len(curves) - 1)
    slower, faster = curves[i - 1], curves[i]
    return slower, faster, (current - slower.current) / (faster.current - slower.current)


@cache
def built_in(name: str) -> Cell:
    fields = json.loads((_FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    del fields["format"]
    for side in ("charge", "discharge"):
        fields[side] = tuple(
            Curve(curve["current"], curve["reach"], tuple(curve["progress"]), tuple(curve["voltage"]))
            for curve in fields[side]
        )
    return Cell(**fields)
