"""What the forms of studies offer to choose from. A check finds this, in its worker process."""

from contextlib import suppress
from itertools import islice
from typing import Any

from cosim.analysis.numeric_keys import written_keys
from cosim.energy.comparison.variants import variants_of
from cosim.errors import InputError
from cosim.simulation.loading import Loaded

_MOST_CHOICES = 5000  # of each kind


def choices_of(loaded: Loaded) -> dict[str, Any]:
    """The numbers that can be varied, the ports that can be named, and the controllers worth comparing."""
    diagram = loaded.setup.diagram
    keys = ((name, (key.value, key.unit)) for name, key in written_keys(loaded).items())
    signals = (name for name, port in loaded.setup.outputs.items() if port.variable.kind != "string")
    wired = dict.fromkeys(str(wire.source) for wire in diagram.wires.values())
    inputs = [name for name, _, _ in diagram.passages]
    for node in diagram.nodes.values():
        variables = (each for each in node.model.description.variables.values() if each.takes_wire)
        inputs += (f"{node.name}.{element.name}" for each in variables for element in each.elements())
    controllers: list[str] = []
    with suppress(InputError):  # there is nothing to control
        controllers = list(variants_of(loaded.scenario, None))
    return {
        "keys": dict(islice(keys, _MOST_CHOICES)),
        "signals": list(islice(signals, _MOST_CHOICES)),
        "wired": list(wired)[:_MOST_CHOICES],
        "inputs": list(dict.fromkeys(inputs))[:_MOST_CHOICES],
        "controllers": controllers,
    }
