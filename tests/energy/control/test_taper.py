"""Planning for a battery whose most power falls near its ends."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.devices import changed
from support.homes import home

import cosim
from cosim.simulation.loading import load
from fmus.energy.battery.planning import as_planned
from fmus.energy.mpc.problem import DispatchProblem


@pytest.mark.parametrize("seed", range(10))
def test_the_hastened_request_gives_the_mean_that_was_planned(seed):
    random = np.random.default_rng(seed)
    lag, last, hours, left = random.uniform([0.05, 0.1, 0.1, 0], [0.6, 2, 1, 2])
    taper = {"charge_taper": lag, "discharge_taper": lag, "full_power": last, "empty_power": last}
    problem = DispatchProblem(capacity=10, power=50, rating=50, **taper)

    def moved(request):
        def slope(_, done):
            return np.minimum(request, last + (left - done) / lag)

        return solve_ivp(slope, (0, hours), [0], rtol=1e-10, atol=1e-12).y[0, -1] / hours

    for side, (sign, energy) in enumerate([(-1, left), (1, 10 - left)]):
        assert sign * problem.tapered_range(energy, hours)[side] == pytest.approx(moved(np.inf))
        x = random.uniform(0.3, 1) * moved(np.inf)
        assert moved(sign * float(problem.hastened(sign * x, energy, hours))) == pytest.approx(x, rel=1e-4)


@pytest.mark.parametrize(("cell", "soc", "asked"), [("nmc", 0.75, 6), ("lto", 0.15, -6), ("lfp", 0.75, 6)])
def test_the_planned_taper_is_that_of_the_battery(cell, soc, asked):
    battery = {"cell": cell, "capacity": "8 kWh", "power": "6 kW", "initial_soc": soc}
    given = home(np.ones(2), step="15 min", battery=battery | {"inputs": {"request": f"{asked} kW"}})
    with load(given, None) as loaded:
        values = as_planned(loaded.setup.diagram.nodes["battery"].model.package.block)
    problem = DispatchProblem(
        rating=6, **{key: value for key, value in values.items() if key != "initial_soc"}
    )
    x = np.clip(asked, *map(float, problem.tapered_range(8 * soc, 0.25)))
    assert cosim.run(given).timeseries["battery.soc"].iloc[1] == pytest.approx(soc + x / 32, abs=0.02)


def cheap_before_dawn(days):
    """Flat out, an empty NMC battery needs nearly two hours to fill, where its rating says 80 minutes."""
    periods = [{"hours": "03:00-04:30", "buy": 0.12}, {"hours": "04:30-06:00", "buy": 0.1}]
    battery = {"cell": "nmc", "capacity": "8 kWh", "power": "6 kW", "initial_soc": 0}
    tariff = {"buy": 0.6, "sell": 0, "periods": periods}
    return home(np.ones(48 * days), step="30 min", battery=battery, tariff=tariff)


def last_dawn(controller, days=1):
    rows = cosim.run(changed(cheap_before_dawn(days), controller=controller)).timeseries
    return rows["battery.soc"].iloc[48 * (days - 1) + 12], rows["grid.bill"].iloc[-1]


def test_the_optimum_starts_early_enough_to_fill_the_battery():
    (soc, bill), (blind_soc, blind_bill) = (
        last_dawn({"type": "optimum", **keys}) for keys in ({}, {"charge_taper": 0})
    )
    assert soc > 0.98 > 0.95 > blind_soc and bill < blind_bill - 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"method": "stochastic"}, {"method": "deterministic"}, {"solver": "ipopt"}], ids=str
)
def test_so_does_the_mpc(keys):
    assert last_dawn({"type": "mpc", **keys}, 3)[0] > 0.98
