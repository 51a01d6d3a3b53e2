"""Several sites in one scenario."""

import numpy as np
import pytest
from support import ROOT, refusal, write
from support.devices import CAR, TANK, only, solar, under
from support.homes import clockwork_home, spot

import cosim

TIMED = ("planning_seconds",)


def together(**sites):
    return {"simulation": {"timezone": "UTC", "step": "1 h"}, "sites": sites}


def flat_home(kilowatts, **tables):
    load = only(days=1, load=1)["home"]["load"] | {"scale": kilowatts}
    return {"behind": "feeder", "load": load, "tariff": {"buy": 0.3, "sell": 0.1}} | tables


@pytest.mark.parametrize("controller", ["optimum", pytest.param("causal", marks=pytest.mark.slow)])
def test_two_sites_give_what_they_give_alone(controller):
    homes = {
        "north": solar(seed=1, file="a.csv", devices={"tank": TANK}, grid={"import_limit": "4 kW"}),
        "south": under(solar(seed=2, file="b.csv", devices={"car": CAR}, tariff=spot("b.csv")), controller),
    }
    summary = cosim.run(together(**{name: given["home"] for name, given in homes.items()})).summary
    for name, given in homes.items():
        alone, site = cosim.run(given).summary, summary["sites"][name]
        assert site["bill"] and all(value == alone[key] for key, value in site.items() if key not in TIMED)
    for key in ("bill", "load_kwh", "import_kwh"):
        assert summary[key] == pytest.approx(sum(site[key] for site in summary["sites"].values()))


def test_two_homes_as_subsystems_have_their_bills():
    write("one.toml", 'home = { load = { yearly = "8760 kWh" }, tariff = { buy = 0.3 } }')
    simulation = {"start": "2025-01-01", "stop": "2 d", "step": "1 h", "timezone": "UTC"}
    alone = cosim.run({"extends": "one.toml", "simulation": simulation}).summary["bill"]
    blocks = {name: {"type": "subsystem", "path": "one.toml"} for name in "ab"}
    summary = cosim.run({"simulation": simulation, "blocks": blocks}).summary
    assert [site["bill"] for site in summary["sites"].values()] == [alone] * 2 and summary[
        "bill"
    ] == 2 * alone


def test_a_feeder_bills_the_net_of_its_homes_and_its_battery_serves_them():
    """The sunny home has 2 kW to spare for four hours, of which its neighbour takes 0.5 kW."""
    sunny = clockwork_home(2)["home"]
    parts = {key: sunny.pop(key) for key in ("battery", "inverter")}
    shaded = {"load": sunny["load"] | {"scale": 0.5}, "tariff": sunny["tariff"]}
    feeder = parts | {"tariff": {"currency": "EUR", "buy": 0.2, "sell": 0.05}}
    homes = {"sunny": sunny | {"behind": "feeder"}, "shaded": shaded | {"behind": "feeder"}}
    summary = cosim.run(together(feeder=feeder, **homes)).summary
    bills = {name: site["bill"] / 2 for name, site in summary["sites"].items()}
    expected = {
        "feeder": 0.2 * (30 - 5) - 0.05 * 1,
        "sunny": 0.3 * 20 - 0.1 * 8 + 0.5,
        "shaded": 0.3 * 12 + 0.5,
    }
    assert bills == pytest.approx(expected)
    found = [summary[key] / 2 for key in ("bill", "load_kwh", "pv_kwh", "import_kwh")]
    assert found == pytest.approx([expected["feeder"], 36, 12, 25])


def test_what_a_feeder_cannot_carry_is_unserved_in_its_homes_and_not_billed():
    summary = cosim.run(
        together(feeder={"grid": {"import_limit": "3 kW"}}, a=flat_home(1), b=flat_home(3))
    ).summary
    found = [summary["sites"][name][key] for name in "ab" for key in ("unserved_kwh", "bill")]
    assert found == pytest.approx([6, 0.3 * 18, 18, 0.3 * 54])
    assert (summary["peak_import_kw"], summary["unserved_kwh"]) == pytest.approx((3, 24))
    assert summary["balance_error_kwh"] < 1e-9


def test_cars_behind_a_feeder_take_turns_and_leave_room_for_every_house():
    homes = {name: flat_home(1, devices={"car": CAR}) for name in "abc"}
    result = cosim.run(together(feeder={"grid": {"import_limit": "10 kW"}}, **homes))
    np.testing.assert_allclose(result.timeseries["feeder/grid.power"][17:23], [10, 10, 10, 10, 5, 3])
    assert result.summary["unserved_kwh"] < 1e-9 and result.summary["load_kwh"] == pytest.approx(3 * 34)


def test_in_a_feeders_outage_a_homes_battery_carries_that_home():
    parts = {key: clockwork_home(1)["home"][key] for key in ("battery", "inverter")}
    parts["battery"] |= {"initial_soc": 1}
    feeder = {"grid": {"outages": [{"start": "0 h", "duration": "4 h"}]}}
    sites = cosim.run(together(feeder=feeder, a=flat_home(1, **parts), b=flat_home(1))).summary["sites"]
    found = [sites[name][key] for name in "ab" for key in ("unserved_kwh", "bridged_hours")]
    assert found == pytest.approx([0, 4, 4, 0])


@pytest.mark.parametrize("seed", range(3))
def test_behind_random_limits_energy_balances_at_every_meter(seed):
    random = np.random.default_rng(seed)
    homes = {
        f"home{n}": solar(seed=10 * seed + n, file=f"{n}.csv", devices={"car": CAR}, behind=above)["home"]
        for n, above in enumerate(["feeder", "feeder", "home0"])
    }
    limits = {"import_limit": random.uniform(1, 6), "export_limit": random.uniform(0, 2)}
    outages = [{"start": f"{random.integers(5, 60)} h", "duration": "150 min"}]
    feeder = {key: homes["home0"][key] for key in ("battery", "inverter")} | {
        "grid": {key: f"{value} kW" for key, value in limits.items()} | {"outages": outages}
    }
    result = cosim.run(together(feeder=feeder, **homes))
    summary, power = result.summary, result.timeseries["feeder/grid.power"].dropna()
    assert power.between(-limits["export_limit"] - 1e-9, limits["import_limit"] + 1e-9).all()
    arriving = summary["pv_kwh"] + summary["import_kwh"] + summary["unserved_kwh"]
    leaving = ("load", "export", "curtailed", "battery_loss", "inverter_loss", "stored")
    assert arriving == pytest.approx(sum(summary[f"{name}_kwh"] for name in leaving))
    assert summary["balance_error_kwh"] < 1e-9


@pytest.mark.slow
def test_the_street_of_ten_homes_stays_within_its_feeder():
    summary = cosim.run(ROOT / "scenarios/feeder.toml").summary
    assert len(summary["sites"]) == 11 and summary["peak_import_kw"] <= 25 + 1e-9
    assert summary["sites"]["feeder"]["battery_discharge_kwh"] > 100 and summary["unserved_kwh"] < 1e-6
    assert summary["balance_error_kwh"] < 1e-9 and not summary["warnings"]


def test_a_site_like_another_has_its_tables_but_for_its_own_keys():
    sites = cosim.run(together(feeder={}, a=flat_home(1), b={"like": "a", "load": {"scale": 2}})).summary[
        "sites"
    ]
    assert [sites[name]["import_kwh"] for name in ("a", "b", "feeder")] == pytest.approx([24, 48, 72])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"behind": "feedr"}, 'sites.a.behind: there is no site "feedr"; did you mean "feeder"'),
        ({"behind": "a"}, "behind one another in a circle"),
        ({"like": "a"}, "like one another in a circle"),
        ({"battery": {"capacity": "5 kW"}}, "sites.a.battery.capacity"),
        ({"batery": {}}, 'did you mean "battery"'),
    ],
)
def test_mistakes_are_named(changes, message):
    assert message in refusal(together(feeder={"load": flat_home(1)["load"]}, a=flat_home(1) | changes))


def test_too_many_sites_are_refused_before_any_is_read():
    with pytest.raises(cosim.InputError, match="limit of 2,000 sites"):
        cosim.run(together(**{f"home{n}": {} for n in range(2001)}))
