"""Runs the sweeps of benchmark_sweeps.py with Jaxonomy's `simulate_batch`, in Jaxonomy's own Python.

Each model is one hand-written block with its events, which spares Jaxonomy the wires of a diagram.
Each line of input is a request in JSON. The answer has the batch's seconds, and the last x of each case.
"""

import json
import math
import sys
import time
from typing import Any

import jax.numpy as jnp
import jaxonomy
import numpy as np
from jaxonomy.simulation.batch import simulate_batch


def oscillator(system: Any) -> None:
    def rates(t: Any, state: Any, k: Any) -> Any:
        x, v = state.continuous_state
        return jnp.array([v, k * (1 - x**2) * v - x])

    system.declare_continuous_state(default_value=jnp.array([2.0, 0.0]), ode=rates)


def relay_loop(system: Any) -> None:
    """The continuous states are x, the sensor's and the heater's. The discrete one is the relay's."""

    def rates(t: Any, state: Any, k: Any) -> Any:
        plant, sensor, heater = state.continuous_state
        heat = k * (heater + 0.2 * jnp.sin(math.tau * 0.3 * t))
        return jnp.array(
            [(heat - plant) / 2, (plant - sensor) / 0.1, (state.discrete_state[0] - heater) / 0.2]
        )

    def error(t: Any, state: Any) -> Any:
        return 1 + 0.3 * jnp.sin(math.tau * 0.05 * t) - state.continuous_state[1]

    system.declare_continuous_state(default_value=jnp.zeros(3), ode=rates)
    system.declare_discrete_state(default_value=jnp.ones(1))
    for sign in (1, -1):
        system.declare_zero_crossing(
            lambda t, state, k, sign=sign: 0.1 - sign * error(t, state),
            lambda t, state, k, sign=sign: state.with_discrete_state(jnp.array([float(sign > 0)])),
            direction="positive_then_non_positive",
        )


def batch(name: str, values: list[float], stop: float, tolerance: float, use_vmap: bool) -> list[Any]:
    builder = jaxonomy.DiagramBuilder()
    system = builder.add(jaxonomy.LeafSystem(name="model"))
    system.declare_dynamic_parameter("k", values[0])
    {"oscillator": oscillator, "relay_loop": relay_loop}[name](system)
    system.declare_continuous_state_output()
    diagram = builder.build()
    options = jaxonomy.SimulatorOptions(
        math_backend="jax", rtol=tolerance, atol=tolerance, max_major_steps=200, buffer_length=2000
    )
    began = time.perf_counter()
    results = simulate_batch(
        diagram,
        (0.0, stop),
        {"model.k": jnp.array(values)},
        options,
        {"x": system.output_ports[0]},
        use_vmap=use_vmap,
    )
    states = np.asarray(results.outputs["x"])
    return [time.perf_counter() - began, states[:, -1, 0].tolist()]


if __name__ == "__main__":
    for line in sys.stdin:
        print("answer", json.dumps(batch(*json.loads(line))), flush=True)
