"""The variables of a model description, whichever FMI version it is written in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fmus.declaration import Input, Parameter
from fmus.packaging.layout import Layout, Placement

Dependencies = Mapping[str, set[str]]


@dataclass(frozen=True)
class ScalarVariable:
    """A real scalar. `facts` are what FMI has no word for, so that an FMU behaves the same on import."""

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
    facts: Mapping[str, str] = field(default_factory=dict)
    reads: frozenset[int] = frozenset()  # for an output: the inputs that it depends on directly
    starts_from: frozenset[int] = frozenset()  # and the inputs and parameters that its first value does
    nominal: float | None = None
    stands_for: float | None = None  # what the block gets while the variable has its start value
    state: int | None = None  # the value reference of which this is the derivative
    is_indicator: bool = False

    @property
    def lowest(self) -> float:
        return math.nextafter(self.minimum, math.inf) if self.exclusive else self.minimum


def derivative_of(state: ScalarVariable, reference: int) -> ScalarVariable:
    return ScalarVariable(f"der({state.name})", reference, "local", state=state.reference)


def entries_of(
    layout: Layout, feedthrough: Dependencies, initial: Dependencies, *, follows: bool = True
) -> list[ScalarVariable]:
    """A block's variables. The start values are the block's own values. Unless it `follows` its inputs, its
    outputs may vary through a step even while those are held."""
    starts = layout.start_values()
    spans = {slot.name: range(slot.offset, slot.offset + slot.size) for slot in layout.slots}

    def references(dependencies: Dependencies, slot: Placement) -> frozenset[int]:
        return frozenset(i for name in dependencies.get(slot.name, ()) for i in spans[name])

    entries = []
    for slot in layout.slots:
        declared, reads, starts_from = slot.field, references(feedthrough, slot), references(initial, slot)
        for reference, name in () if getattr(declared, "hidden", False) else slot.scalars():
            common = (slot.unit, declared.doc)
            if isinstance(declared, Parameter):
                exclusive = declared.above is not None
                limits = (declared.minimum if declared.above is None else declared.above, declared.maximum)
                start = float(starts[reference])
                entry = ScalarVariable(
                    name, reference, "parameter", *common, start, *limits, exclusive, declared.range
                )
            elif isinstance(declared, Input):
                facts = {} if declared.default is None else {"optional": "true"}
                facts |= {"atStart": "true"} if declared.at_start else {}
                facts |= {"atEnd": "true"} if declared.at_end else {}
                entry = ScalarVariable(
                    name, reference, "input", *common, float(starts[reference]), facts=facts
                )
            elif slot.is_output:
                # An output that is not declared a mean follows its inputs: a gain on a mean is a mean.
                facts = {
                    "timing": "mean"
                    if getattr(declared, "mean", False)
                    else "inputs"
                    if follows
                    else "instant"
                }
                facts |= {} if getattr(declared, "recorded", True) else {"quiet": "true"}
                entry = ScalarVariable(
                    name, reference, "output", *common, facts=facts, reads=reads, starts_from=starts_from
                )
            else:
                entry = ScalarVariable(name, reference, "local", *common)
            entries.append(entry)
    return entries
