"""Opens a scenario's home for an agent of the user's own, and divides its run into episodes."""

from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from cosim.energy.learning.methods import require_packages
from cosim.energy.learning.simulator import REWARDS, Simulator
from cosim.energy.learning.site import TrainingSite, training_sites
from cosim.energy.learning.training import Episode
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.table import arguments_table
from cosim.simulation.loading import Scenario
from fmus.energy.neural.action import ACTIONS
from fmus.energy.neural.network import Shape
from fmus.energy.neural.observation import FEATURES, names_of
from fmus.errors import choose_from

if TYPE_CHECKING:
    from cosim.energy.learning.environment import HomeEnvironment


def open_environment(
    scenario: Scenario,
    overrides: Mapping[str, Any] | None,
    *,
    observes: str,
    acts: str,
    reward: str,
    episode: str | None,
    site: str | None,
) -> "HomeEnvironment":
    """Does the work of `cosim.environment`. An episode may begin on any day that leaves room for it."""
    given = arguments_table(observes=observes, acts=acts, reward=reward, episode=episode or None)
    shape = Shape(given.choice("observes", FEATURES), given.choice("acts", ACTIONS))
    if shape.gives_band and not shape.reads_forecast:
        problem = f'a band is given before the step, whose own load and PV "{shape.observes}" would show'
        raise given.error("acts", f'{problem}; use `observes="outlook"`')
    reward = given.choice("reward", REWARDS)
    seconds = given.duration("episode")
    require_packages(["gymnasium"], "cosim.environment")
    from cosim.energy.learning.environment import HomeEnvironment  # which imports that extra

    chosen = _named(training_sites(scenario, overrides), site)
    with ExitStack() as stack:
        simulator = Simulator(chosen, shape, reward, stack, Monitor())
        length = max(1, round(seconds / Fraction(simulator.step))) if seconds else simulator.decisions
        if length > simulator.decisions:
            raise given.error("episode", "it is longer than the run")
        starts = range(0, simulator.decisions - length + 1, simulator.per_day)
        episodes = [Episode(simulator, range(first, first + length)) for first in starts]
        return HomeEnvironment(episodes, names_of(shape.observes), stack.pop_all().close)


def _named(sites: list[TrainingSite], name: str | None) -> TrainingSite:
    """The site of this name, which may be left out if there is only one."""
    if name is None and len(sites) == 1:
        return sites[0]
    by_name = {site.name: site for site in sites}
    if name not in by_name:
        raise InputError("`site`", f"name one that has a battery; {choose_from(name or '', by_name)}")
    return by_name[name]
