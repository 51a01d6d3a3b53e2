"""Times the gradient of a year's bill by 100 keys, against a run of the same scenario.

python tools/benchmark_gradient.py
"""

import statistics
import time
import tomllib
from functools import partial
from pathlib import Path

import cosim

HOME = Path(__file__).parents[1] / "scenarios" / "home.toml"
DEVICES = [
    "home.battery.capacity",
    "home.battery.power",
    "home.pv.faces[1].rating",
    "home.pv.faces[2].rating",
]
ANGLES = [f"home.pv.faces[{face}].{angle}" for face in (1, 2) for angle in ("tilt", "azimuth")]


def scenario() -> dict:
    """The example home, with its own two prices in each hour of weekdays and of weekends."""
    home = tomllib.loads(HOME.read_text(encoding="utf-8"))
    home["home"]["tariff"]["periods"] = [
        {"hours": f"{hour:02}:00-{hour + 1:02}:00", "weekdays": days, "buy": 0.14 + hour / 200, "sell": 0.04}
        for days in ("mon-fri", "sat-sun")
        for hour in range(24)
    ]
    return home


def seconds(job) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def main() -> None:
    home, prices = scenario(), ["home.tariff.periods*"]
    print(f"The first call, with whatever must be compiled: {seconds(partial(cosim.gradient, home)):.1f} s")
    for label, keys in (
        ("prices and sizes", prices + DEVICES),
        ("and four angles", prices + DEVICES + ANGLES),
    ):
        table = cosim.gradient(home, by=keys)
        pairs = [
            (seconds(partial(cosim.gradient, home, by=keys)), seconds(partial(cosim.run, home)))
            for _ in range(15)
        ]
        ratios = sorted(gradient / run for gradient, run in pairs)
        print(
            f"{len(table)} keys, {label}: {statistics.median(ratios):.1f} "
            f"runs ({ratios[0]:.1f} to {ratios[-1]:.1f}); "
            f"a run takes {statistics.median(run for _, run in pairs):.2f} s, "
            f"and it made {table.attrs['runs']}"
        )


if __name__ == "__main__":
    main()
