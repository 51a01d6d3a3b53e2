"""Training on small synthetic homes. Nights cost a fifth of evenings there, which the rule does not use."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import needs
from support.exported import assert_close, c_host, exported, in_c_host, reference, unpacked
from support.homes import LOSSLESS, citylearn_home, home, sample_days
from support.policies import NEURAL, action_of, random_policy, seen_and_done

import cosim
from cosim.energy.learning import evolution, imitation
from cosim.energy.learning.methods import METHODS, prepare_method
from cosim.energy.learning.site import TrainingSite
from cosim.energy.learning.training import Training, stretches_of
from cosim.master.run import Monitor


def dim_home(days=40, **tables):
    series = sample_days(days)
    return home(series["load"], series["pv"] / 3, **tables)


def trained(scenario=None, out="policy.json", **keys):
    return cosim.train(scenario or dim_home(), out, **{"effort": 0.1} | keys)["bill"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "effort", "beaten"),
    [
        ("imitation", 0.5, "self_consumption"),
        ("dlc", 1, "none"),
        ("pdpg", 2, "none"),
        ("ppo", 0.3, "self_consumption"),
        ("a2c", 0.3, "none"),
        ("cma_es", 0.2, "self_consumption"),
        ("neat", 0.2, "self_consumption"),
    ],
)
def test_each_method_learns_and_repeats_with_its_seed(method, effort, beaten):
    needs(*METHODS[method].modules)
    bills = trained(method=method, effort=effort)
    assert bills["policy"] < 0.97 * bills[beaten]
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        trained(out=f"{name}.json", method=method, seed=seed, effort=0.08)
    a, b, c = (json.loads(Path(f"{name}.json").read_text())["layers"] for name in "abc")
    assert a == b != c
    # Going on never ends worse on the days held back, so the test cannot be far worse.
    assert trained(method=method, resume=True, effort=0.05)["policy"] < bills[beaten]


@pytest.mark.slow
@pytest.mark.parametrize("forecast", ["profile", "perfect"])
def test_what_follows_the_split_does_not_reach_the_policy(forecast):
    series, texts = sample_days(24), []
    for extra in (0, 3):
        series["load"][20 * 24 :] += extra
        trained(home(**series, forecast={"type": forecast}), split="2025-01-21")
        texts.append(Path("policy.json").read_text())
    assert texts[0] == texts[1]


@pytest.mark.slow
def test_the_reward_for_self_consumption_does_not_buy_at_night():
    needs("cma")
    tables = {
        reward: cosim.train(dim_home(), "policy.json", method="cma_es", reward=reward, effort=0.2)
        for reward in ("bill", "self_consumption")
    }
    rule = tables["bill"]["import_kwh"]["self_consumption"]
    assert (
        tables["self_consumption"]["import_kwh"]["policy"]
        < 1.01 * rule
        < tables["bill"]["import_kwh"]["policy"]
    )


@pytest.mark.slow
def test_an_interrupted_training_keeps_the_old_policy_and_can_go_on(monkeypatch):
    trained(method="pdpg")
    old, offer = Path("policy.json").read_text(), Training.offer

    def interrupt(training, policy):
        offer(training, policy)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="`resume=True`"):
        patch.setattr(Training, "offer", interrupt)
        trained(method="pdpg", seed=1)
    assert Path("policy.json").read_text() == old and Path("policy.partial.json").is_file()
    trained(method="pdpg", resume=True)
    assert Path("policy.json").read_text() != old and not Path("policy.partial.json").exists()
    with pytest.raises(cosim.InputError, match='use `method="pdpg"`'):
        trained(out="other.json", start_from="policy.json")


@pytest.mark.slow
def test_the_method_and_the_reward_may_be_written_in_any_case():
    trained(out="lower.json", method="pdpg", reward="bill")
    trained(out="upper.json", method="PDPG", reward="Bill")
    assert Path("upper.json").read_text() == Path("lower.json").read_text()


@pytest.mark.slow
def test_training_goes_on_from_a_policy_that_gives_a_fixed_power():
    random_policy(replace(METHODS["imitation"].shape, acts="correction"))
    trained(dim_home(12), out="band.json", start_from="policy.json")
    fields = json.loads(Path("band.json").read_text())
    assert (fields["format"], fields["acts"]) == (2, "band")


@pytest.mark.slow
def test_direct_learning_copies_the_optimums_mean_power_between_decisions():
    """With a full battery, one price and a charge on exports, the optimum covers the load and no more."""
    load = np.tile([0.1, 0.3, 0.2, 0.6], 12)
    battery = {"model": "linear", "capacity": "20 kWh", "power": "5 kW", "initial_soc": 1}
    tables = {
        "battery": battery,
        "tariff": {"buy": 0.3, "sell": -0.05},
        "controller": {"type": "none", "step": "1 h"},
    }
    scenario = home(load, step="30 min", **tables)
    with ExitStack() as stack:
        sites = [TrainingSite(scenario, {})]
        (simulator,), trainer = prepare_method("dlc", METHODS["dlc"].shape, sites, "bill", stack, Monitor())
    np.testing.assert_allclose(trainer.keywords["optima"][simulator], np.tile([-0.2, -0.4], 12), atol=1e-3)


@pytest.mark.slow
def test_imitation_learns_in_a_home_with_a_reserve_and_limits_that_vary():
    scenario = dim_home(24, grid={"periods": [{"hours": "22:00-02:00", "import_limit": "2 kW"}]})
    scenario["home"]["battery"] |= {"charge_power": "2 kW", "discharge_power": "3 kW", "reserve": 0.2}
    bills = trained(scenario, effort=0.5)
    assert bills["self_consumption"] - bills["policy"] > 0.8 * (bills["self_consumption"] - bills["mpc"]) > 0


def library_model(method, training, start):
    """A policy, and the function with which its library acts on scaled observations."""
    if method == "imitation":
        regression, seen = imitation.Regression(start, 0), training.learning[0][0].trajectory.observations
        return regression.epoch(seen, np.tanh(seen[:, 5])), regression.model.predict
    if method == "ppo":
        from cosim.energy.learning import baselines

        model = baselines.train(method, training, start)
        return baselines.policy_of(model, start), lambda rows: model.predict(rows, deterministic=True)[0][
            :, 0
        ]
    import random

    import neat

    random.seed(1)
    config = evolution.neat_config(start.shape.observed)
    genome = next(iter(neat.Population(config).population.values()))
    for _ in range(3):
        genome.mutate_add_node(config.genome_config)
        genome.mutate_add_connection(config.genome_config)
    network = neat.nn.FeedForwardNetwork.create(genome, config)
    return evolution.policy_of(genome, config, start), lambda rows: [network.activate(row)[0] for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["imitation", "ppo", "neat"])
def test_the_exported_fmu_acts_in_a_c_host_as_the_librarys_model_does(method):
    needs(*METHODS[method].modules)
    scenario, shape = dim_home(12), METHODS[method].shape
    with ExitStack() as stack:
        (simulator,), _ = prepare_method(
            "pdpg", shape, [TrainingSite(scenario, {})], "bill", stack, Monitor()
        )
        training = Training(
            *stretches_of(simulator, simulator.decisions), np.random.default_rng(0), 0.04, lambda _: None
        )
        policy, predict = library_model(method, training, training.blank(shape))
    Path("policy.json").write_text(policy.to_json())
    changes = {"home.controller": NEURAL}
    seen, expected = seen_and_done(scenario, changes)[0], reference(scenario, changes)
    path = exported(scenario, set=changes)
    found = in_c_host(c_host(2), unpacked(path), [3600] * len(seen), {})
    assert_close(found, expected)
    assert np.ptp(found["controller.action"]) > 0.01
    np.testing.assert_allclose(
        found["controller.action"], np.clip(predict(policy.scaled(seen)), -1, 1), atol=1e-5
    )
    np.testing.assert_allclose(found["controller.action"], action_of("policy.json", seen), atol=1e-9)


@pytest.mark.slow
def test_the_adaptive_controller_starts_on_the_rule_and_uses_only_the_past():
    series, adaptive = sample_days(40), {"type": "adaptive", "retrain": ["12 d", "24 d"], "effort": 0.7}
    series["pv"] /= 3
    rule, result = (cosim.run(home(**series, **keys)) for keys in ({}, {"controller": adaptive}))
    bills = result.timeseries["grid.bill"].to_numpy()
    np.testing.assert_allclose(bills[: 12 * 24], rule.timeseries["grid.bill"][: 12 * 24], atol=1e-9)
    assert bills[-1] < 0.95 * rule.summary["bill"]
    history = result.summary["retraining"]
    assert [each["day"] for each in history] == [12, 24]
    assert all(each["switched"] == (each["gain_so_far"] > 0) for each in history)
    series["load"][26 * 24 :] += 1
    changed = cosim.run(home(**series, controller=adaptive))
    assert np.array_equal(changed.timeseries["grid.bill"][: 26 * 24 + 1], bills[: 26 * 24 + 1])
    assert changed.summary["retraining"] == history


@pytest.mark.slow
def test_where_the_rule_is_best_the_adaptive_controller_costs_no_more():
    flat = {"tariff": {"buy": 0.3, "sell": 0.05}}
    rule, adaptive = (
        cosim.run(home(**sample_days(20), controller=controller, **flat)).summary["bill"]
        for controller in ({"type": "self_consumption"}, {"type": "adaptive", "effort": 0.3})
    )
    assert adaptive == pytest.approx(rule, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("forecast", ["profile", "perfect"])
def test_imitation_on_the_measured_test_split(cases, forecast):
    changes = {"simulation.stop": "350 d", "home.forecast.type": forecast}
    bills = trained(cases / "sydney-linear.toml", split="250 d", set=changes, effort=1)
    known = [222.0908, 126.1103, 109.8271]
    assert bills[["none", "self_consumption", "optimum"]].tolist() == pytest.approx(known, rel=1e-4)
    assert bills["policy"] < (115.3 if forecast == "perfect" else min(126.11, 1.02 * bills["mpc"]))


@pytest.mark.slow
def test_a_policy_from_three_homes_beats_the_rule_in_three_others(data):
    trained([citylearn_home(data, number) for number in (1, 2, 3)], effort=0.5)
    for scenario in (citylearn_home(data, number) for number in (4, 5, 6)):
        rule = cosim.run(scenario).summary["bill"]
        assert cosim.run(scenario, set={"home.controller": NEURAL}).summary["bill"] < rule


def home_with_cheap_nights(file, pv_scale, **simulation):
    series = {"file": str(file), "label": "start"}
    tables = {
        "load": series | {"column": "load_kW"},
        "pv": series | {"column": "pv_kW", "scale": pv_scale},
        "battery": {"model": "linear", "capacity": "10 kWh", "power": "5 kW"},
        "inverter": LOSSLESS,
        "tariff": {"buy": 0.33, "sell": 0.08, "periods": [{"hours": "0-5", "buy": 0.18}]},
        "controller": {"type": "mpc", "step": "30 min"},
    }
    return {"simulation": simulation, "home": tables}


@pytest.mark.slow
def test_imitation_is_within_a_hundredth_of_its_teacher_on_five_minute_measurements(data):
    """It learns in a home in Sydney, and decides each half hour in one in Germany that it has never seen."""
    sydney, german = data / "ausgrid/customer12_2011-2012.csv", data / "senec-home/home_5min_2022-01.csv"
    trained(home_with_cheap_nights(sydney, 3, timezone="Australia/Sydney", step="30 min"), effort=1)
    scenario = home_with_cheap_nights(
        german, 5, timezone="Europe/Berlin", step="5 min", start="2022-01-04", stop="12 d"
    )
    rule, teacher, policy = (
        cosim.run(scenario, set={"home.controller": controller | {"step": "30 min"}}).summary["bill"]
        for controller in ({"type": "self_consumption"}, {"type": "mpc"}, NEURAL)
    )
    assert policy < 1.01 * teacher < 0.8 * rule


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "ppo2"}, "ppo"),
        ({"reward": "self_consumption"}, "copies a teacher"),
        ({"actor": "linear"}, 'only for `method="pdpg"`'),
        ({"effort": 0}, "`effort`"),
        ({"seed": -1}, "`seed`"),
        ({"out": "policy.pkl"}, "policy.json"),
        ({"split": "2 d"}, "5 days before the split"),
        ({"split": "2026-01-01"}, "`split`"),
        ({"resume": True}, "`resume`"),
        ({"start_from": "home.csv"}, "not a policy file"),
    ],
)
def test_mistakes_are_refused_before_training(keys, words):
    with pytest.raises(cosim.InputError, match=words):
        trained(**keys)
    assert not list(Path().glob("*.json"))
