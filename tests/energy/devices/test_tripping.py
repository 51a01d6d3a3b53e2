"""Without a battery that forms a grid, every array stops in an outage."""

import pytest
from support.devices import only

import cosim


def test_an_ac_array_beside_a_hybrid_inverter_trips():
    given = only(days=1, load=1)
    series = given["home"]["load"]
    given["home"] |= {
        "pv": series | {"scale": 0.25, "side": "dc"},
        "devices": {"garage": series | {"type": "pv", "scale": 0.5}},
        "inverter": {"coupling": "dc", "rating": "3 kW"},
        "grid": {"outages": [{"hours": "10:00-14:00"}]},
    }

    summary = cosim.run(given).summary

    assert summary["unserved_kwh"] == pytest.approx(4)
    assert summary["curtailed_kwh"] == pytest.approx(4 * 0.75)
    assert summary["balance_error_kwh"] < 1e-9
