"""Drives a battery through a profile of powers on the bench."""

from fractions import Fraction
from typing import Any

import pandas as pd

from cosim.validation.check import Bench


def drive(
    bench: Bench,
    seconds: float,
    watts: Any,
    battery: dict[str, Any],
    step: float | None = None,
    **others: Any,
) -> pd.DataFrame:
    """Asks the block `battery`, and any other batteries, for each of these powers for so many seconds."""
    blocks = {
        name: {"type": "battery", "inputs": {"request": "profile.value"}, **keys}
        for name, keys in {"battery": battery, **others}.items()
    }
    times = {"step": f"{step or seconds} s", "stop": f"{Fraction(str(seconds)) * len(watts)} s"}
    return bench.run(blocks | {"profile": bench.series(seconds, watts, "W")}, **times)
