"""Home battery systems as a laboratory measured them, for `preset`, or as a data sheet has them.

The numbers are fitted to the database of bslib (Forschungszentrum Jülich, MIT licence), which has them from
HTW Berlin's PerMod and its Stromspeicher-Inspektion. The meter's and the controls' own consumption is part of
the no-load loss and of standby. A DC-coupled battery's efficiencies include its DC-DC converter.
"""

from typing import Any, NamedTuple

from cosim.scenario.table import Table


class MeasuredSystem(NamedTuple):
    capacity: float | None  # kWh; the generic system has no size
    rate: float  # most power over the capacity
    efficiencies: tuple[float, float]  # of charging and discharging
    rating: float | None  # kW, of an inverter that PV shares
    losses: tuple[float, float, float]  # no-load, linear and square
    watts: tuple[float, float, float]  # standby, and the deviations of charging and discharging
    trickle: float = 0  # W beyond standby with which bslib keeps a full battery full

    def battery(self) -> dict[str, Any]:
        return dict(zip(("charge_efficiency", "discharge_efficiency"), self.efficiencies, strict=True))

    def inverter(self) -> dict[str, Any]:
        shares = zip(("no_load_loss", "linear_loss", "square_loss"), self.losses, strict=True)
        powers = zip(("standby", "charge_deviation", "discharge_deviation"), self.watts, strict=True)
        keys = {"model": "quadratic", **dict(shares), **{key: f"{watts} W" for key, watts in powers}}
        if self.rating:
            return keys | {"coupling": "dc", "rating": f"{self.rating} kW"}
        return keys | {"coupling": "ac", "dead_band": self.losses[0], "surplus_standby": f"{self.trickle} W"}


SYSTEMS = {
    "generic_ac": MeasuredSystem(None, 0.5, (0.9747, 0.9747), None, (0.0187, -0.0031, 0.0348), (0, 0, 0)),
    "siemens_junelight": MeasuredSystem(
        8.99, 0.394, (0.9842, 0.9817), None, (0.0102, 0.0087, 0.033), (13.2, -2.5, 0), 24
    ),
    "kostal_5.5_byd": MeasuredSystem(
        5.84, 0.58, (0.9436, 0.9622), 5.487, (0.00616, 0.0166, 0.0125), (11.8, -15, 2.4)
    ),
    "kostal_10_byd": MeasuredSystem(
        10.77, 0.57, (0.9613, 0.9733), 9.921, (0.00417, 0.0105, 0.0285), (15.5, -11, 1.4)
    ),
}


def system_of(battery: Table) -> MeasuredSystem | None:
    name = battery.get("preset", None)
    return SYSTEMS.get(name) if isinstance(name, str) else None


def read_round_trip(battery: Table) -> float | None:
    return battery.share("round_trip", None, 0.2, 1)
