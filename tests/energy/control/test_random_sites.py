"""What holds in any home: its rules under every controller, and the order of the controllers' bills."""

import pytest
from support.random_sites import FAMILIES, broken_rules, findings, random_site


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_no_rule_breaks_a_ban_or_a_limit(seed):
    site = random_site(seed)
    for controller in ("self_consumption", "tou_arbitrage", "off_on", "static_x"):
        assert broken_rules(site, site.run(3, controller)) == [], controller


# The last three have batteries that could charge each other, a shared inverter at negative prices, and cold.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(2 * len(FAMILIES)), 1054, 1123, 2182])
def test_the_optimum_is_not_beaten_and_the_mpc_does_not_lose_to_the_rule(seed):
    found = findings(seed)
    assert found["broken"] == [] and found["fallbacks"] == 0
    assert found["beats optimum"] <= 0.005
    assert found["beats bound"] <= 1e-7
    assert found["above rule"] <= 0.005
