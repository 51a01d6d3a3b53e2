"""The reactor and the cart of scenarios/control in do-mpc, written again from their equations."""

import time
import warnings

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp


def _reactor(x, u):
    (a, b, temperature, jacket), (dilution, cooling) = x, u
    k1, k3 = (k * ca.exp(-e / (temperature + 273.15)) for k, e in ((1.287e12, 9758.3), (9.043e9, 8560)))
    heat, exchange = 4.2 * k1 * a - 11 * k1 * b - 41.85 * k3 * a**2, 866.88 * (jacket - temperature)
    hourly = [
        dilution * (5.1 - a) - k1 * a - k3 * a**2,
        k1 * (a - b) - dilution * b,
        dilution * (130 - temperature) + (exchange / 10.01 - heat) / 2.811942,
        -360 * cooling - exchange / 10,
    ]
    return [rate / 3600 for rate in hourly]


def _cart(x, u):
    _, speed, angle, spin = x
    mass = ca.blockcat([[1.1, 0.05 * ca.cos(angle)], [ca.cos(angle), 0.5]])
    rates = ca.inv(mass) @ ca.vertcat(u[0] + 0.05 * spin**2 * ca.sin(angle), 9.81 * ca.sin(angle))
    return [speed, rates[0], spin, rates[1]]


PROBLEMS = {
    "reactor": {
        "rates": _reactor,
        "states": {"a": (-np.inf, 2), "b": None, "temperature": (-np.inf, 135), "jacket": None},
        "controls": {"dilution": (5, 100, 1e-5), "cooling": (0, 2.4, 1e-3)},
        "start": [0.8, 0.5, 134.14, 130],
        "cost": lambda x, goal: (x[1] - goal) ** 2,
        "effort": lambda u: 0,
        "goal": lambda t: 0.6 if t < 900 else 1.1,
        "timing": (18, 20, 100),
    },
    "cart": {
        "rates": _cart,
        "states": {"position": (-0.6, 0.6), "speed": None, "angle": None, "spin": None},
        "controls": {"force": (-15, 15, 0)},
        "start": [0, 0, 3, 0],
        "cost": lambda x, _: x[0] ** 2 + 0.1 * x[1] ** 2 + 10 * (1 - ca.cos(x[2])) + 0.1 * x[3] ** 2,
        "effort": lambda u: 0.01 * u[0] ** 2,
        "goal": lambda t: 0,
        "timing": (0.05, 30, 100),
    },
}


def _resting(problem):
    return [min(max(0, lowest), highest) for lowest, highest, _ in problem["controls"].values()]


def closed_loop_cost(name, states, controls):
    """`states` has those after each step."""
    problem = PROBLEMS[name]
    moves = np.diff(np.vstack([_resting(problem), controls]), axis=0) ** 2 @ [
        c[2] for c in problem["controls"].values()
    ]
    goals = (problem["goal"](k * problem["timing"][0]) for k in range(len(controls)))
    return moves.sum() + sum(
        float(problem["cost"](x, g) + problem["effort"](u))
        for x, u, g in zip(states, controls, goals, strict=True)
    )


def cost_of(name, rows):
    """Of a run of cosim."""
    problem = PROBLEMS[name]
    states, controls = (
        [f"{name}.{key}" for key in problem["states"]],
        [f"controller.{key}" for key in problem["controls"]],
    )
    return closed_loop_cost(name, rows[states].to_numpy()[1:], rows[controls].to_numpy()[:-1])


def in_do_mpc(name):
    """The closed-loop cost with its default collocation and IPOPT, and the mean seconds of a decision."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc
    problem, model = PROBLEMS[name], do_mpc.model.Model("continuous")
    (step, horizon, steps), goal = problem["timing"], model.set_variable("_tvp", "goal")
    x, u = (
        [model.set_variable(kind, key) for key in problem[keys]]
        for kind, keys in (("_x", "states"), ("_u", "controls"))
    )
    for key, rate in zip(problem["states"], problem["rates"](x, u), strict=True):
        model.set_rhs(key, rate)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.store_lagr_multiplier = horizon, step, False
    mpc.settings.use_terminal_bounds, mpc.settings.cons_check_colloc_points = True, False
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=problem["cost"](x, goal), lterm=problem["cost"](x, goal) + problem["effort"](u))
    mpc.set_rterm(**{key: move for key, (_, _, move) in problem["controls"].items()})
    for kind, keys in (("_x", "states"), ("_u", "controls")):
        for key, bounds in problem[keys].items():
            for side, bound in zip(("lower", "upper"), bounds or (), strict=False):
                mpc.bounds[side, kind, key] = bound
    template = mpc.get_tvp_template()

    def goals(now):
        template["_tvp", :, "goal"] = problem["goal"](float(np.ravel(now)[0]) + 1e-9)
        return template

    mpc.set_tvp_fun(goals)
    mpc.setup()
    state, states, controls, seconds = np.array(problem["start"], dtype=float), [], [], 0
    mpc.x0, mpc.u0 = state, np.array(_resting(problem), dtype=float)
    mpc.set_initial_guess()
    for _ in range(steps):
        began = time.perf_counter()
        controls.append(mpc.make_step(state[:, None]).ravel())
        seconds += time.perf_counter() - began
        path = solve_ivp(
            lambda _, z: [float(r) for r in problem["rates"](z, controls[-1])],
            (0, step),
            state,
            rtol=1e-9,
            atol=1e-10,
        )
        states.append(state := path.y[:, -1])
    return closed_loop_cost(name, states, controls), seconds / steps
