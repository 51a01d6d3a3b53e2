"""The bills in the manual's tables of control.

Needs the measured data (COSIM_DATA) with its cases beside it.
"""

import os
from pathlib import Path
from typing import Any

import pandas as pd

import cosim

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")).resolve()
CASES, FAULTS = DATA.parent / "cases", DATA.parent / "faults/home"
SCENARIOS = [
    *(CASES / f"{name}.toml" for name in ("bench30", "sydney-linear", "sydney", "spot-prices", "devices")),
    *(FAULTS / f"{name}.toml" for name in ("flat_price", "demand_charge", "clipping", "net_metering")),
    *(ROOT / f"scenarios/{name}.toml" for name in ("home", "all_electric")),
]


def bills(path: Path, controllers: list[str], changes: dict[str, Any]) -> dict[str, float]:
    rows = cosim.compare(path, ["self_consumption", *controllers], set=changes)
    return {**rows["bill"], "bound": rows["lower_bound"]["optimum"], "fallbacks": rows["fallbacks"].sum()}


def main() -> None:
    rows = {path.stem: bills(path, ["mpc", "mpc:perfect"], {}) for path in SCENARIOS}
    for number in range(1, 7):
        file = str(DATA / f"citylearn-2022/home{number:02}.csv")
        changes = {"home.load.file": file, "home.pv.file": file}
        rows[f"CityLearn {number}"] = bills(CASES / "citylearn.toml", ["mpc"], changes)
    print(pd.DataFrame(rows).T.round(2).to_string())
    pv = {"file": str(DATA / "synthetic/customer12_pv_forecast.csv"), "scale": 4, "known": "24 h"}
    for name, changes in (("bench30-forecast", {}), ("sydney-linear", {"home.forecast.pv": pv})):
        result = cosim.run(CASES / f"{name}.toml", set={"home.controller.type": "mpc"} | changes)
        print(f"{name}, with a forecast of PV: {result.summary['bill']:.2f}")


if __name__ == "__main__":
    main()
