"""Bills with tiers, windows, minimums and credits: against PySAM's Utilityrate5, and worked by hand."""

import datetime
import json

import numpy as np
import pytest
from support import refusal, write
from support.rates import (
    DEMAND,
    NET_BILLING,
    RATES,
    TIME_OF_USE,
    by_pysam,
    evenings,
    off_peak,
    rate,
    seasons,
    sunny_year,
    tiers,
    under_rate,
)

import cosim

NET = {"net_metering": "month"}


def bills(fields, load, pv=0, **keys):
    summary = cosim.run(under_rate(fields, load, pv, **keys)).summary
    for month, bill in summary["monthly_bills"].items():
        assert sum(summary["monthly_items"][month].values()) == pytest.approx(bill, abs=1e-9)
    return list(summary["monthly_bills"].values())


@pytest.mark.parametrize("name", RATES)
def test_monthly_bills_are_pysams(name):
    year = sunny_year()
    assert bills(RATES[name], *year) == pytest.approx(by_pysam(RATES[name], *year), abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "keys", "settings"),
    [
        (rate([tiers(0.1, 100, 0.2)]), {"sell": 0.03}, {"ur_nm_yearend_sell_rate": 0.03}),
        (
            rate([tiers(0.1)]),
            {"sell": 0.03, "true_up": "sep"},
            {"ur_nm_yearend_sell_rate": 0.03, "ur_nm_credit_month": 8},
        ),
        (rate(TIME_OF_USE, seasons, off_peak), NET | {"carry_over": "money"}, {"ur_metering_option": 1}),
        (
            rate([tiers(0.1, 200, 0.15, sell=0.09)], **DEMAND),
            {"carry_over": "money"},
            {"ur_metering_option": 3, "ur_nb_apply_credit_current_month": 1},
        ),
    ],
)
def test_credits_are_carried_over_and_paid_out_as_in_pysam(fields, keys, settings):
    year = sunny_year(1.3)
    assert bills(fields, *year, **keys) == pytest.approx(by_pysam(fields, *year, **settings), abs=1e-3)


def test_a_tariff_written_by_hand_is_billed_like_the_same_rate_from_the_database():
    keys = {
        "buy": 0.1,
        "tiers": [{"above": "150 kWh", "buy": 0.12}],
        "periods": [{"hours": "16-21", "weekdays": "mon-fri", "buy": 0.3}],
        "demand": [
            {"hours": "16-21", "weekdays": "mon-fri", "price": 4, "tiers": [{"above": "3 kW", "price": 9}]}
        ],
        "demand_charge": 2,
        "monthly_minimum": 70,
    }
    fields = rate([tiers(0.1, 150, 0.12), tiers(0.3, 150, 0.32)], evenings, **NET_BILLING)
    fields |= {f"demand{days}schedule": fields[f"energy{days}schedule"] for days in ("weekday", "weekend")}
    fields |= {
        "demandratestructure": DEMAND["demandratestructure"][:2],
        "mincharge": 70,
        "minchargeunits": "$/month",
    }
    fields |= {"flatdemandstructure": [[{"rate": 2}]], "flatdemandmonths": [0] * 12}
    year = sunny_year()
    assert bills(None, *year, **keys) == pytest.approx(by_pysam(fields, *year), abs=1e-3)


def test_holidays_count_as_sundays():
    """January 2018 has 23 weekdays."""
    keys = {"buy": 0, "periods": [{"hours": "12-13", "weekdays": "mon-fri", "buy": 1}]}
    holidays = ["01-01", datetime.date(2018, 1, 15), "2018-01-06", "2019-01-02"]
    assert bills(None, np.ones(744), **keys, holidays=holidays) == pytest.approx([21])


def test_tax_is_on_the_charges_and_not_on_what_exports_earn():
    hour = np.arange(744) % 24
    keys = {"buy": 0.2, "sell": 0.1, "monthly_charge": 10, "demand_charge": 5, "tax": "10 %"}
    items = cosim.run(under_rate(None, 1.0 + 0 * hour, 3.0 * (hour == 12), **keys)).summary["monthly_items"]
    expected = {
        "energy": 31 * 23 * 0.2,
        "exports": -6.2,
        "demand": 5,
        "fixed": 10,
        "minimum": 0,
        "tax": 15.76,
    }
    assert items == {"2018-01": pytest.approx(expected)}


def test_daily_amounts_follow_the_months_length():
    """Also in a leap year."""
    tiered = {"buy": 0.1, "tiers": [{"above": "10 kWh/d", "buy": 0.2}]}
    assert bills(None, np.ones(24 * 60), start="2024-01-01", **tiered) == pytest.approx([3.8 * 31, 3.8 * 29])
    fields = rate(
        [tiers(0.01)], mincharge=1, minchargeunits="$/day", fueladjustmentsmonthly=[0.09] + [0] * 11
    )
    assert bills(fields, np.ones(24 * 60), start="2024-01-01") == pytest.approx([2.4 * 31, 29])


def test_the_true_up_is_by_default_in_the_twelfth_month_of_the_run():
    found = bills(None, np.ones(8760), 2, start="2018-07-01", buy=0.3, sell=0.02, **NET, carry_over="kwh")
    assert found == pytest.approx([0] * 11 + [-0.02 * 8760])


def test_a_bill_is_the_same_at_a_shorter_step_expanded_and_in_local_time():
    given = under_rate(
        RATES["kWh carried by time"] | DEMAND, *(each[:3000] for each in sunny_year()), tax=0.05
    )
    given["simulation"] |= {"timezone": "Etc/GMT+5"}
    summary = cosim.run(given).summary
    assert cosim.run(given, set={"simulation.step": "15 min"}).summary["bill"] == pytest.approx(
        summary["bill"]
    )
    cosim.check(given, expand="blocks.toml")
    assert cosim.run("blocks.toml").summary["monthly_items"] == summary["monthly_items"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lookbackpercent": 0.8}, "rate.json: lookbackpercent: cosim does not model this field"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure: cosim does not model"),
        ({"demandratchetpercentage": [0] * 11 + [0.5]}, "demandratchetpercentage: cosim does not model"),
        ({"dgrules": "Buy All Sell All"}, 'dgrules: cosim does not model "Buy All Sell All"'),
        (
            {"energyratestructure": [tiers(0.1, 200, 0.2, unit="kWh/kW")]},
            'unit: cosim does not model "kwh/kw"',
        ),
        (DEMAND | {"demandrateunit": "kVA"}, "demandrateunit: cosim models demand in kW"),
        ({"energyratestructure": [[{"rate": 0.1}, {"rate": 0.2}]]}, "the tier before this one has no max"),
        ({"energyweekdayschedule": [[1] * 24] * 12}, "names a period that the rate lacks"),
        ({"energyweekendschedule": [[0] * 24] * 11 + [[0]]}, "must be 12 by 24 numbers"),
        ({"fixedchargefirstmeter": 5}, "fixedchargeunits: this key is required"),
    ],
)
def test_what_is_not_modelled_or_is_broken_is_refused_by_name(fields, message):
    assert message in refusal(under_rate(rate([tiers(0.1)]) | fields, np.ones(48), 0))


def test_a_rate_that_is_set_over_a_scenario_displaces_its_tariff():
    write("other.json", json.dumps(rate([tiers(0.1)])))
    given = under_rate(None, np.ones(48), 0, currency="EUR", buy=0.3, daily_charge=1)
    summary = cosim.run(given, set={"home.tariff.urdb": "other.json"}).summary
    assert (summary["bill"], summary["currency"]) == (pytest.approx(4.8), "USD")


def test_a_rate_may_be_bare_and_have_empty_fields_but_must_be_one():
    fields = rate([tiers(0.1)], demandratchetpercentage=[0] * 12, lookbackpercent=None, utility="Nobody")
    given = under_rate(fields, np.ones(48), 0)
    write("rate.json", json.dumps(fields))
    assert cosim.run(given).summary["bill"] == pytest.approx(4.8)
    write("rate.json", json.dumps({"items": [fields, fields]}))
    assert 'this has 2 rates under "items"' in refusal(given)
    write("rate.json", "<html>")
    assert "this is not JSON" in refusal(given)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tiers": [{"above": 500, "buy": 0.2}]}, "tiers[1].above"),
        ({"tiers": [{"above": "5 kWh", "buy": 0.2}] * 2}, "tiers[2].above: each tier must start above"),
        ({"tiers": [{"above": "5 kWh", "buy": 0.2}]} | NET, "tiers are settled by the month"),
        ({"carry_over": "kwh"}, 'this needs net_metering = "month"'),
        ({"true_up": "mar"}, "nothing is settled yearly"),
        ({"holidays": ["25.12."]}, "is not a date such as"),
        ({"tax": 8}, 'write "8 %"'),
        ({"demand": [{"hours": "16-20"}]}, "demand[1].price: this key is required"),
        ({"urdb": "home.csv"}, "buy: give either this or urdb"),
    ],
)
def test_mistakes_are_named(keys, message):
    assert message in refusal(under_rate(None, np.ones(48), 0, buy=0.1, **keys))
