"""The controller types that run learned policies."""

from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import show_duration
from cosim.energy.control.facts import facts_of_its_forecast, own_controller_facts
from cosim.energy.control.horizon import HORIZON_KEYS, controller_edges
from cosim.energy.control.plant import BATTERY_KEYS, rule_values
from cosim.errors import InputError
from cosim.scenario.catalog import BlockType, Catalog, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.series.text import read_utf8
from fmus.block import Block
from fmus.energy.neural.controller import Neural, NeuralWithForecast
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import BUILT_IN, FOLDER, Policy, from_json

IMITATOR = Shape("outlook", "correction", (48, 24))
_HIDDEN = ("shape", "slots", "switches", "calendar_offset")
_NEURAL = (
    HORIZON_KEYS
    | BATTERY_KEYS
    | {"policy": f"a file from cosim train, or one that ships: {', '.join(BUILT_IN)}"}
)
ADAPTIVE_KEYS = {
    "retrain": (
        "the times since the start at which to train; by default 10, 20, 40, 80, 120, 190 d, then half-yearly"
    ),
    "effort": "multiplies the work of each training; default 1",
    "seed": "default 0",
}


class Trained(dict[str, tuple[list[tuple[float, Policy]], list[dict[str, Any]]]]):
    """By an adaptive controller's name: its policies, each with the time it takes over, and their history."""


def read_policy(path: Path, place: object) -> Policy:
    text = read_utf8(path)
    try:
        return from_json(text)
    except ValueError as error:
        raise InputError(place, f"{path.name} cannot be used: {error}") from None


def policy_of(table: Table) -> Policy | Shape:
    """A shape stands for a policy that is yet to be trained."""
    given = table.get("policy", None)
    if isinstance(given, Policy | Shape):
        return given
    if given is None:
        raise table.error(
            "policy", f"this key is required; name a file from cosim train, or one of: {', '.join(BUILT_IN)}"
        )
    is_name = isinstance(given, str) and not any(mark in given for mark in "./\\")
    path = FOLDER / f"{table.choice('policy', BUILT_IN)}.json" if is_name else table.path("policy")
    return read_policy(path, table.place("policy"))


def needs_forecast(controller: Table) -> bool:
    if controller.get("type") != "neural":
        return controller.get("type") == "adaptive"
    policy = policy_of(controller.updated(controller.table("parameters")))
    return (policy if isinstance(policy, Shape) else policy.shape).observes == "outlook"


def misfit(policy: Policy, step: float, edges: Sequence[float]) -> str | None:
    """Why a policy does not suit a controller's step and slots, and what to do."""
    if abs(policy.step - step) > 1e-9 * step:
        trained, given = show_duration(policy.step), show_duration(step)
        return (
            f"it was trained for steps of {trained}, not {given}; "
            f'set home.controller.step = "{trained}", or train again'
        )
    if policy.edges and (len(policy.edges) != len(edges) or not np.allclose(policy.edges, edges)):
        trained, given = (
            f"{len(each) - 1} slots over {show_duration(each[-1])}" for each in (policy.edges, edges)
        )
        given = "another spacing" if given == trained else given
        return (
            f"it was trained for a horizon of {trained}, not {given}; set horizon, "
            "slots and spacing to match, or train again"
        )
    return None


def _block(table: Table, context: Context, shape: Shape, policies: list[tuple[float, Policy]]) -> Block:
    kind, edges = Neural, tuple[float, ...]()
    values: dict[str, Any] = {"shape": shape}
    if shape.observes == "outlook":
        kind, edges = NeuralWithForecast, tuple(controller_edges(table, context).tolist())
        values["slots"] = len(edges) - 1
    for _, policy in policies:
        if problem := misfit(policy, float(context.step), edges):
            raise table.error("policy", f"this policy does not fit: {problem}")
    if origin := context.clock.origin:
        local = origin.astimezone(context.timezone or UTC)
        standard = (local.utcoffset() or origin - origin) - (local.dst() or origin - origin)
        values["calendar_offset"] = origin.timestamp() + standard.total_seconds()
    if not policies or policies[0][0] > context.clock.start:
        policies = [(float(context.clock.start), Policy.blank(shape, float(context.step), edges)), *policies]
    values |= {
        "switches": [time for time, _ in policies],
        "networks": np.concatenate([p.numbers for _, p in policies]),
    }
    recipe = Recipe(kind, {}, _HIDDEN)
    return recipe.make(table, **rule_values(recipe, table, context), **values)


def _make_neural(table: Table, context: Context) -> Block:
    table = Recipe(Neural, _NEURAL, _HIDDEN).check(table, context)
    policy = policy_of(table)
    if isinstance(policy, Shape):
        return _block(table, context, policy, [])
    knows_future = facts_of_its_forecast(context).knows_future
    if policy.edges and policy.training.get("foresight") and not knows_future:
        problem = "it was trained on a forecast of the true future, and will trust this one too much"
        context.warnings.append(f"{table.place('policy')}: {problem}")
    context.notes.append(f"policy: trained by {str(policy.training.get('method'))[:40]}")
    return _block(table, context, policy.shape, [(float(context.clock.start), policy)])


def _make_adaptive(table: Table, context: Context) -> Block:
    table, name = _ADAPTIVE.check(table, context), context.wiring.name
    policies, history = context.made.of(Trained).get(name, ((), None))
    if history is None:
        context.notes.append("adaptive: its networks are trained when the run begins")
        own_controller_facts(context).to_train = table
    else:
        own_controller_facts(context).retraining = history
    return _block(table, context, IMITATOR, list(policies))


_ADAPTIVE = Recipe(NeuralWithForecast, HORIZON_KEYS | BATTERY_KEYS | ADAPTIVE_KEYS, _HIDDEN)
LEARNED: Catalog = {
    "neural": BlockType(
        "A policy from cosim train.", _make_neural, {"": Recipe(NeuralWithForecast, _NEURAL, _HIDDEN)}
    ),
    "adaptive": BlockType(
        "Starts on self-consumption, and imitates the MPC ever better from the data so far (Kazhamiaka).",
        _make_adaptive,
        {"": _ADAPTIVE},
        read_ahead=("carbon", "carbon_ahead", "threshold_price", "demand_charge", "peak"),  # for its teacher
    ),
}
