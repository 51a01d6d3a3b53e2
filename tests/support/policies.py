"""Policies for the tests, and a reading of their files that shares no code with the project."""

import json
from pathlib import Path

import numpy as np

import cosim
from fmus.energy.neural.policy import Policy

NEURAL = {"type": "neural", "policy": "policy.json"}
WATCHED = {"simulation.record": ["controller.observation", "controller.action"]}


def random_policy(shape):
    """For hourly steps. It is also written to policy.json."""
    policy = Policy.blank(shape, 3600, tuple(range(0, 25 * 3600, 3600)) * (shape.observes == "outlook"))
    policy = policy.with_weights(np.random.default_rng(3).normal(0, 0.25, len(policy.weights)))
    Path("policy.json").write_text(policy.to_json())
    return policy


def seen_and_done(scenario, changes=None):
    rows = cosim.run(scenario, set=WATCHED | (changes or {})).timeseries[:-1]
    return rows.filter(like="controller.observation").to_numpy(), rows["controller.action"].to_numpy()


def action_of(path, seen):
    fields = json.loads(Path(path).read_text())
    values = np.array([(seen[:, i] - each["mean"]) * each["gain"] for i, each in enumerate(fields["inputs"])])
    if fields["quadratic"]:
        values = np.vstack([values, (values[:, None] * values[None])[np.triu_indices(len(values))]])
    for layer in fields["layers"]:
        total = np.array(layer["weights"]) @ values + np.array(layer["biases"])[:, None]
        active = np.tanh(total) if fields["activation"] == "tanh" else np.maximum(total, 0)
        values = np.vstack([values, active]) if fields["skips"] else active
    return np.clip(total[0], -1, 1)
