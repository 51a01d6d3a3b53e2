"""Evolution of a network's weights by CMA-ES (the library cma), or of its wiring too by NEAT
(neat-python)."""

import random
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.energy.learning.training import Training, excess
from fmus.energy.neural.policy import Policy

_STRETCHES = 8  # on which a generation is tried; all of its members get the same
_STEEPNESS = 2.5  # of neat-python's tanh


def cma_es(training: Training, start: Policy) -> None:
    with warnings.catch_warnings(action="ignore"):  # that it cannot plot without Matplotlib
        import cma

    generations, is_new = training.rounds(200), not start.weights.any()
    options = {
        "popsize": 24,
        "randn": lambda *size: training.random.standard_normal(size),
        "seed": np.nan,
        "verbose": -9,
    }
    search = cma.CMAEvolutionStrategy(start.weights, 0.1 if is_new else 0.03, options)
    for generation in range(generations):
        members, stretches = search.ask(), training.sample(_STRETCHES)
        search.tell(members, [excess(start.with_weights(weights), stretches) for weights in members])
        training.offer(start.with_weights(search.mean))
        training.report((generation + 1) / generations)


def neat_config(inputs: int) -> Any:
    import neat

    kinds = neat.DefaultGenome, neat.DefaultReproduction, neat.DefaultSpeciesSet, neat.DefaultStagnation
    config = neat.Config(*kinds, str(Path(__file__).with_name("neat.ini")))
    config.genome_config.num_inputs, config.genome_config.input_keys = inputs, [-i - 1 for i in range(inputs)]
    return config


def policy_of(genome: Any, config: Any, start: Policy) -> Policy | None:
    """A layer for each node, in an order in which they can be computed. None if there are too many."""
    from neat.nn import FeedForwardNetwork

    nodes = FeedForwardNetwork.create(genome, config).node_evals
    if len(nodes) > len(start.shape.hidden):
        return None
    places = {
        key: place
        for place, key in enumerate([*config.genome_config.input_keys, *(node[0] for node in nodes)])
    }
    layers = [(np.zeros((units, reads)), np.zeros(units)) for units, reads in start.shape.layers]
    for (weights, biases), (_, _, _, bias, response, links) in zip(layers, nodes, strict=False):
        biases[0] = _STEEPNESS * bias
        for source, weight in links:
            weights[0, places[source]] = _STEEPNESS * response * weight
    if 0 in places:  # the output
        layers[-1][0][0, places[0]] = 1
    return replace(start, layers=tuple(layers))


def _take_after(genome: Any, config: Any, policy: Policy) -> None:
    """Rewires a genome as a policy that NEAT made."""
    own, output = config.genome_config, int(np.argmax(policy.layers[-1][0])) - policy.shape.observed
    keys = [*own.input_keys, *range(1, output + 1), 0]
    genome.connections.clear()
    for key, (weights, biases) in zip(keys[own.num_inputs :], policy.layers, strict=False):
        genome.nodes[key] = genome.create_node(own, key)
        genome.nodes[key].bias = biases[0] / _STEEPNESS
        for place in np.flatnonzero(weights[0]):
            genome.add_connection(own, keys[place], key, float(weights[0, place]) / _STEEPNESS, True)


def neat(training: Training, start: Policy) -> None:
    from neat import Population

    config, generations, before = neat_config(start.shape.observed), training.rounds(60), random.getstate()

    def judge(genomes: list[tuple[int, Any]], _: Any) -> None:
        stretches, policies = (
            training.sample(_STRETCHES),
            [policy_of(genome, config, start) for _, genome in genomes],
        )
        costs = np.array([excess(policy, stretches) if policy else np.nan for policy in policies])
        # Ranks, as the costs of one generation's days say nothing about another's.
        for (_, genome), rank in zip(genomes, np.argsort(np.argsort(costs)), strict=True):
            genome.fitness = 1 - rank / len(genomes)
        for policy in filter(None, (policies[i] for i in np.argsort(costs)[:3])):
            training.offer(policy)
        training.report((population.generation + 1) / generations)

    random.seed(training.seed())  # the library draws from the global generator
    try:
        population = Population(config)
        if start.layers[-1][0].any():
            for genome in population.population.values():
                _take_after(genome, config, start)
        population.run(judge, generations)
    finally:
        random.setstate(before)
