"""Times how the cost of a run grows with its sites.

Each figure is the least of three runs, so compiling the blocks does not count.
"""

import time
from typing import Any

import cosim

CAR = {"type": "ev", "capacity": "60 kWh", "power": "11 kW", "trips": [{"hours": "8-17", "energy": "9 kWh"}]}


def street(count: int, with_feeder: bool) -> dict[str, Any]:
    """A year of homes with PV, a battery and a car, every half hour."""
    pv = {"rating": "5 kW", "tilt": 30, "azimuth": 180, "weather": "pvlib:723170TYA.CSV"}
    usual = {"pv": pv, "battery": {"capacity": "8 kWh"}, "tariff": {"buy": 0.3}, "devices": {"car": CAR}}
    if with_feeder:
        usual["behind"] = "feeder"
    sites = {f"home{n}": usual | {"load": {"yearly": "5000 kWh", "seed": n}} for n in range(count)}
    if with_feeder:
        sites["feeder"] = {
            "grid": {"import_limit": f"{3 * count} kW"},
            "battery": {"capacity": f"{5 * count} kWh"},
        }
    simulation = {"start": "2025-01-01", "stop": "365 d", "step": "30 min", "timezone": "America/New_York"}
    return {"simulation": simulation, "sites": sites}


def seconds_for(scenario: dict[str, Any]) -> float:
    began = time.perf_counter()
    cosim.run(scenario)
    return time.perf_counter() - began


def main() -> None:
    for with_feeder in (False, True):
        turns = [[seconds_for(street(count, with_feeder)) for count in (10, 100)] for _ in range(3)]
        few, many = map(min, zip(*turns, strict=True))
        where = "behind one feeder" if with_feeder else "each on the grid"
        print(f"Sites {where}: {few:.2f} s for 10 and {many:.1f} s for 100, {many / few:.1f} x")


if __name__ == "__main__":
    main()
