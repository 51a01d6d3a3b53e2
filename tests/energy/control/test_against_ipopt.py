"""The native solver against IPOPT, on problems from a measured year."""

import pytest
from support.problems import objective, sampled_problems

from fmus.energy.mpc import lattice, nlp
from fmus.energy.mpc.slot import Slot


# With a constant inverter the problem is convex, and IPOPT gets no help from the native solver.
@pytest.mark.slow
@pytest.mark.parametrize("inverter", ["constant", "pvwatts"])
def test_objectives_agree_on_sampled_steps(cases, inverter):
    overrides = {"simulation.start": "2011-10-01", "simulation.stop": "20 d", "home.inverter.model": inverter}
    _, problems = sampled_problems(cases / "sydney.toml", overrides | {"home.forecast.type": "perfect"}, 40)
    solver = lattice.make_solver(problems[0][0], 48)
    for problem, data, request in problems:
        plan, to_go = solver(problem.parameters(), data)
        slot = Slot.first_of(data)
        outputs = problem.with_values({"fallbacks": 0}).first_step(
            slot, plan[0], problem.best_if_sure(slot, to_go), 1
        )
        assert float(outputs["request"]) == pytest.approx(request, abs=1e-9)
        (native, scale), (ipopt, _) = (objective(problem, data, x) for x in (plan, nlp.solve(problem, data)))
        assert abs(native - ipopt) < 1e-4 * scale
