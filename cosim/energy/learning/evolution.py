"""Evolution of a network's weights by CMA-ES (the library cma), or also of its wiring by neat-python."""

import random
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.energy.learning.training import Training, excess
from fmus.energy.neural.policy import Policy

_STRETCHES = 8  # on which a generation is tried; all of its members get the same
_CMA_GENERATIONS = 200
_NEAT_GENERATIONS = 60
_OFFERED = 3  # the best so many of each of NEAT's generations
_STEEPNESS = 2.5  # of neat-python's tanh
_OUTPUT = 0  # neat-python's key of the output node


def cma_es(training: Training, start: Policy) -> None:
    """Evolves the weights, and offers each generation's mean."""
    with warnings.catch_warnings(action="ignore"):  # that it cannot plot without Matplotlib
        import cma

    options = {
        "popsize": 24,
        "randn": lambda *size: training.random.standard_normal(size),
        "seed": np.nan,
        "verbose": -9,
    }
    spread = 0.03 if start.weights.any() else 0.1
    search = cma.CMAEvolutionStrategy(start.weights, spread, options)
    generations = training.rounds(_CMA_GENERATIONS)
    for generation in range(generations):
        members = search.ask()
        stretches = training.sample(_STRETCHES)
        search.tell(members, [excess(start.with_weights(weights), stretches) for weights in members])
        training.offer(start.with_weights(search.mean))
        training.report((generation + 1) / generations)


def neat_config(inputs: int) -> Any:
    """The library's settings from neat.ini, for a network with so many inputs."""
    import neat

    kinds = neat.DefaultGenome, neat.DefaultReproduction, neat.DefaultSpeciesSet, neat.DefaultStagnation
    config = neat.Config(*kinds, str(Path(__file__).with_name("neat.ini")))
    config.genome_config.num_inputs = inputs
    config.genome_config.input_keys = [-i - 1 for i in range(inputs)]
    return config


def policy_of(genome: Any, config: Any, start: Policy) -> Policy | None:
    """A genome as a policy with a layer of one unit for each node, or None if it has too many nodes."""
    from neat.nn import FeedForwardNetwork

    nodes = FeedForwardNetwork.create(genome, config).node_evals  # in an order in which they can be computed
    if len(nodes) > len(start.shape.hidden):
        return None
    keys = [*config.genome_config.input_keys, *(node[0] for node in nodes)]
    places = {key: place for place, key in enumerate(keys)}
    layers = Policy.blank(start.shape, start.step).layers
    for layer, node in zip(layers, nodes, strict=False):
        *_, bias, response, links = node
        layer.biases[0] = _STEEPNESS * bias
        for source, weight in links:
            layer.weights[0, places[source]] = _STEEPNESS * response * weight
    if _OUTPUT in places:  # the last layer only passes it on
        layers[-1].weights[0, places[_OUTPUT]] = 1
    return replace(start, layers=layers)


def _rewire(genome: Any, config: Any, policy: Policy) -> None:
    """Gives a genome the nodes and connections of a policy that NEAT made."""
    settings = config.genome_config
    hidden = int(np.argmax(policy.layers[-1].weights)) - policy.shape.observed
    node_keys = [*range(1, hidden + 1), _OUTPUT]
    keys = [*settings.input_keys, *node_keys]
    genome.connections.clear()
    for key, (weights, biases) in zip(node_keys, policy.layers, strict=False):
        genome.nodes[key] = genome.create_node(settings, key)
        genome.nodes[key].bias = biases[0] / _STEEPNESS
        for place in np.flatnonzero(weights[0]):
            genome.add_connection(settings, keys[place], key, float(weights[0, place]) / _STEEPNESS, True)


def _judge(genomes: list[Any], config: Any, training: Training, start: Policy) -> None:
    """Sets the fitness of a generation's genomes, and offers the best of them."""
    stretches = training.sample(_STRETCHES)
    policies = [policy_of(genome, config, start) for genome in genomes]
    costs = np.array([excess(policy, stretches) if policy else np.nan for policy in policies])
    order = np.argsort(costs)
    # Fitness goes by rank, as the costs of one generation's days say nothing about another's.
    for genome, rank in zip(genomes, np.argsort(order), strict=True):
        genome.fitness = 1 - rank / len(genomes)
    for index in order[:_OFFERED]:
        if policy := policies[index]:
            training.offer(policy)


def neat(training: Training, start: Policy) -> None:
    """Evolves the weights and the wiring."""
    from neat import Population

    config = neat_config(start.shape.observed)
    generations = training.rounds(_NEAT_GENERATIONS)

    def judge(numbered: list[tuple[int, Any]], _: Any) -> None:
        _judge([genome for _, genome in numbered], config, training, start)
        training.report((population.generation + 1) / generations)

    before = random.getstate()
    random.seed(training.seed())  # the library draws from the global generator
    try:
        population = Population(config)
        if start.layers[-1].weights.any():
            for genome in population.population.values():
                _rewire(genome, config, start)
        population.run(judge, generations)
    finally:
        random.setstate(before)
