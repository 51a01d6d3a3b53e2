"""The recorder's long-term statistics: an hour's mean or change, kept when plain history has been purged."""

from datetime import UTC, datetime

import numpy as np

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import unit_of
from cosim.energy.homeassistant.published import Pieces


def statistics(client: Client, name: str, since: float) -> Pieces:
    """A meter's values are the energy in each hour. Without statistics it has no rows."""
    period = {
        "start_time": datetime.fromtimestamp(since, UTC).isoformat(),
        "period": "hour",
        "types": ["mean", "change"],
    }
    facts, found = client.ask(
        {"type": "recorder/get_statistics_metadata", "statistic_ids": [name]},
        {"type": "recorder/statistics_during_period", "statistic_ids": [name], **period},
    )
    try:
        key = "change" if facts and facts[0]["has_sum"] else "mean"
        rows = [
            (each["start"] / 1000, each["end"] / 1000, each[key])
            for each in found.get(name, ())
            if each.get(key) is not None
        ]
        return Pieces(
            np.array(rows, dtype=float).reshape(-1, 3),
            unit_of(facts[0]["display_unit_of_measurement"]) if facts else None,
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise Outage(
            f"the statistics of {name} are not in the form that is known; update Home Assistant"
        ) from None
