"""The variables of a model description, whichever FMI version it is written in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fmus.declaration import Field, Input, Parameter
from fmus.packaging.layout import Layout, Placement

Dependencies = Mapping[str, set[str]]


@dataclass(frozen=True)
class ScalarVariable:
    """A real scalar. `annotations` say what FMI has no word for, so that cosim imports it as it was."""

    name: str
    reference: int
    causality: str
    unit: str | None = None
    doc: str = ""
    start: float | None = None
    minimum: float = -math.inf
    maximum: float = math.inf
    exclusive: bool = False  # the minimum itself is not allowed
    range: str = ""  # the limits in words
    annotations: Mapping[str, str] = field(default_factory=dict)
    reads: frozenset[int] = frozenset()  # for an output: the inputs that it depends on directly
    starts_from: frozenset[int] = frozenset()  # for an output: the knowns behind its first value
    nominal: float | None = None
    stands_for: float | None = None  # what the block gets while the variable has its start value
    state: int | None = None  # the value reference of which this is the derivative
    is_indicator: bool = False

    @property
    def lowest(self) -> float:
        """The least value that is allowed."""
        return math.nextafter(self.minimum, math.inf) if self.exclusive else self.minimum


def derivative_of(state: ScalarVariable, reference: int) -> ScalarVariable:
    """Returns the variable der(NAME) of a continuous state, under a value reference of its own."""
    return ScalarVariable(f"der({state.name})", reference, "local", state=state.reference)


def entries_of(
    layout: Layout, feedthrough: Dependencies, initial: Dependencies, *, follows: bool = True
) -> list[ScalarVariable]:
    """Returns a block's variables, whose start values are the block's own values.

    Unless the block `follows` its inputs, its outputs may vary through a step even while those are held.
    """
    starts = layout.start_values()
    spans = {slot.name: range(slot.offset, slot.offset + slot.size) for slot in layout.slots}

    def references(dependencies: Dependencies, slot: Placement) -> frozenset[int]:
        return frozenset(i for name in dependencies.get(slot.name, ()) for i in spans[name])

    entries = []
    for slot in layout.slots:
        declared = slot.field
        if getattr(declared, "hidden", False):
            continue
        common: dict[str, Any] = {"unit": slot.unit, "doc": declared.doc}
        if isinstance(declared, Parameter):
            common.update(causality="parameter", **_limits(declared))
        elif isinstance(declared, Input):
            common.update(causality="input", annotations=_input_annotations(declared))
        elif slot.is_output:
            common.update(
                causality="output",
                annotations=_output_annotations(declared, follows),
                reads=references(feedthrough, slot),
                starts_from=references(initial, slot),
            )
        else:
            common.update(causality="local")
        for reference, name in slot.scalars():
            start = float(starts[reference]) if reference < layout.knowns else None
            entries.append(ScalarVariable(name, reference, start=start, **common))
    return entries


def _limits(parameter: Parameter) -> dict[str, Any]:
    return {
        "minimum": parameter.minimum if parameter.above is None else parameter.above,
        "maximum": parameter.maximum,
        "exclusive": parameter.above is not None,
        "range": parameter.range,
    }


def _input_annotations(port: Input) -> dict[str, str]:
    flags = {"optional": port.default is not None, "atStart": port.at_start, "atEnd": port.at_end}
    return {name: "true" for name, holds in flags.items() if holds}


def _output_annotations(port: Field, follows: bool) -> dict[str, str]:
    if getattr(port, "mean", False):
        annotations = {"timing": "mean"}
    elif follows:  # a gain on a mean is a mean, so the inputs decide
        annotations = {"timing": "inputs"}
    else:
        annotations = {"timing": "instant"}
    if not getattr(port, "recorded", True):
        annotations["quiet"] = "true"
    return annotations
