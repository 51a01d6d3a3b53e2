"""Further loads, arrays and batteries on a home's bus; outages; and the balance of energy."""

import numpy as np
import pytest
from support import block, refusal, write
from support.devices import CAR, changed, only, solar, under
from support.homes import LOSSLESS, clockwork_home

import cosim

FIGURES = ("bill", "load_kwh", "pv_kwh", "import_kwh", "export_kwh", "battery_charge_kwh", "stored_kwh")


def figures(given):
    summary = cosim.run(given).summary
    assert summary["balance_error_kwh"] < 1e-9 and not summary["warnings"]
    return [summary[key] for key in FIGURES]


@pytest.mark.parametrize("controller", ["self_consumption", "optimum"])
@pytest.mark.parametrize("name", ["load", "pv", "battery"])
def test_two_halves_do_what_the_whole_does(name, controller):
    whole = under(solar(), controller)
    halved = {"capacity": "5 kWh", "power": "2.5 kW"} if name == "battery" else {"scale": 0.5}
    half = whole["home"][name] | halved
    split = changed(whole, **{name: half}, devices={"second": half | {"type": name}})
    count = 3 if controller == "optimum" else None  # which may choose among equally good plans
    assert figures(split)[:count] == pytest.approx(figures(whole)[:count], abs=1e-4)


def test_the_standard_tables_are_devices_like_the_rest():
    given = solar()
    devices = {f"my_{name}": given["home"][name] | {"type": name} for name in ("load", "pv", "battery")}
    listed = given | {
        "home": {key: given["home"][key] for key in ("inverter", "tariff")} | {"devices": devices}
    }
    assert figures(listed) == pytest.approx(figures(given))


def test_an_array_on_the_ac_side_is_curtailed_beside_a_hybrid_inverter():
    given = clockwork_home(2, grid={"export_limit": "0 kW"}, inverter=LOSSLESS | {"coupling": "dc"})
    pv = given["home"]["pv"]
    summary = cosim.run(
        changed(given, pv=pv | {"side": "dc"}, devices={"carport": pv | {"type": "pv"}})
    ).summary
    assert (summary["export_kwh"], summary["curtailed_kwh"]) == pytest.approx((0, 2 * (24 - 4 - 5)))
    assert summary["balance_error_kwh"] < 1e-9


@pytest.mark.parametrize(
    ("controller", "unserved", "bridged"),
    [("none", 8, 0), ("self_consumption", 3, 5), ("optimum", None, None)],
)
def test_in_an_outage_the_battery_carries_the_load_while_it_lasts(controller, unserved, bridged):
    """The rule has filled its 5 kWh by 14 h, and the load is 1 kW."""
    outages = [{"start": "2025-01-01T14:00:00", "duration": "8 h"}]
    result = cosim.run(under(clockwork_home(2, grid={"outages": outages}), controller))
    summary, rows = result.summary, result.timeseries
    if unserved is None:  # it did not know, and has planned as if there were a grid
        planned = cosim.run(under(clockwork_home(2), controller)).timeseries
        np.testing.assert_allclose(rows["battery.soc"][:15], planned["battery.soc"][:15])
        bridged = 5 * rows["battery.soc"].iloc[14]
        unserved = 8 - bridged
    found = [summary[key] for key in ("outage_hours", "unserved_kwh", "outage_unserved_kwh", "bridged_hours")]
    assert found == pytest.approx([8, unserved, unserved, bridged]) and not rows["grid.power"][14:22].any()


def test_in_an_outage_a_car_waits_and_catches_up_afterwards():
    given = changed(only(days=1, car=CAR), grid={"outages": [{"start": "16 h", "stop": "20 h"}]})
    result = cosim.run(given)
    np.testing.assert_allclose(result.timeseries["car.power"][17:23], [0, 0, 0, 7, 3, 0], atol=1e-12)
    assert result.summary["unserved_kwh"] == 0


def test_an_outage_outside_the_run_is_pointed_out():
    given = changed(only(), grid={"outages": [{"start": "2024-01-01T10:00:00", "duration": "1 h"}]})
    assert "is outside the run, and has no effect" in cosim.check(given).warnings[0]


def test_a_consumer_that_is_wired_to_the_meter_is_counted():
    given = changed(only(load=2), grid={"inputs": {"load": "both.y"}})
    summary = cosim.run(
        given | {"blocks": {"both": block("sum", {"u1": "load.power", "u2": "1 kW"})}}
    ).summary
    assert (summary["load_kwh"], summary["devices"]["other"]["energy_kwh"]) == pytest.approx((3 * 48, 48))
    assert summary["balance_error_kwh"] < 1e-9 and not summary["warnings"]


@pytest.mark.parametrize(
    ("table", "port", "cause"),
    [
        ("grid", "supply", "the meter's power is not the load less the supply"),
        ("inverter", "pv", "the inverter's power is not that of PV and battery less its losses"),
    ],
)
def test_a_wire_that_upsets_the_balance_is_named(table, port, cause):
    given = solar()
    rewired = changed(given, **{table: given["home"].get(table, {}) | {"inputs": {port: "9 kW"}}})
    (warning,) = cosim.run(rewired).summary["warnings"]
    assert "energy does not balance" in warning and cause in warning
    assert warning.endswith(f"check the wire home.{table}.inputs.{port}")


def test_a_meter_that_upsets_the_balance_is_named():
    write(
        "meter.py",
        """
        from fmus import Block, Input, Output


        class Meter(Block):
            load, supply, power = Input("kW"), Input("kW"), Output("kW")

            def observe(self):
                return {"power": self.load - self.supply + 0.001}
        """,
    )
    (warning,) = cosim.run(solar(grid={"type": "meter.py:Meter"})).summary["warnings"]
    assert "by 0.001 kWh" in warning and 'check your own block "grid"' in warning


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("load", "the site already has a [load]"),
        ("pv", '"pv" is kept for a producer'),
        ("grid", 'the site has another block called "grid"; rename this device'),
        ("my car", "this cannot be a device's name"),
    ],
)
def test_a_name_that_would_not_do_is_refused(name, message):
    assert message in refusal(changed(only(), devices={name: CAR}))
