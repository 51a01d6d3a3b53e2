"""The Gymnasium environment."""

import numpy as np
import pytest
from support import needs
from support.homes import home, sample_days
from support.policies import NEURAL, action_of, random_policy, seen_and_done

import cosim
from fmus.energy.neural.network import Shape


@pytest.fixture(autouse=True)
def gymnasium_is_there():
    needs("gymnasium")


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
def test_gymnasiums_checker_passes():
    from gymnasium.utils.env_checker import check_env

    with cosim.environment(home(**sample_days(5)), episode="2 d") as environment:
        check_env(environment)
        assert len(environment.observation_names) == len(environment.reset()[0])


@pytest.mark.parametrize("step", ["1 h", pytest.param("15 min", marks=pytest.mark.slow)])
@pytest.mark.parametrize("keys", [{}, {"acts": "band"}], ids=["correction", "band"])
def test_an_agent_sees_and_pays_what_its_policy_does_in_a_run(step, keys):
    random_policy(Shape("outlook", keys.get("acts", "correction"), (5, 3)))
    scenario = home(**sample_days(3), controller=NEURAL | {"step": "1 h"})
    scenario["simulation"]["step"] = step
    with cosim.environment(scenario, **keys) as environment:
        for _ in range(2):
            seen, rewards, over = [environment.reset()[0]], [], False
            while not over:
                observation, reward, _, over, _ = environment.step(action_of("policy.json", seen[-1][None]))
                seen.append(observation)
                rewards.append(reward)
            assert -sum(rewards) == pytest.approx(cosim.run(scenario).summary["bill"], rel=1e-5)
    deployed = seen_and_done(scenario)[0]
    np.testing.assert_allclose(seen[:-1], deployed[:: len(deployed) // 72], atol=1e-5)


def test_a_band_cannot_be_given_from_the_steps_own_powers():
    with pytest.raises(cosim.InputError, match='`observes="outlook"`'):
        cosim.environment(home(**sample_days(2)), observes="present", acts="band")


def test_with_an_idle_battery_the_reward_for_self_consumption_is_the_energy_exchanged():
    days = sample_days(2)
    with cosim.environment(
        home(**days), observes="present", acts="power", reward="self_consumption"
    ) as environment:
        environment.reset()
        with pytest.raises(ValueError, match="nan"):
            environment.step([np.nan])
        rewards = [environment.step([0.0])[1] for _ in range(48)]
        np.testing.assert_allclose(rewards, -np.abs(days["load"] - days["pv"]), atol=1e-9)
        with pytest.raises(Exception, match="reset"):
            environment.step([0.0])
