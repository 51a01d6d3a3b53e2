"""Reads a state machine's table."""

import re
from contextlib import suppress

from cosim.scenario.catalog import BlockType, Recipe, always
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.errors import choose_from, quoted
from fmus.signals.formula import names_in
from fmus.signals.machine import OWN_NAMES, Chart, StateMachine, Transition, machine_class
from fmus.units import UnitError, parse_unit, quantity, split_quantity

_RECIPE = Recipe(
    keys={
        "states": "the value of each output in each state, as { off = { power = 0 }, on = { power = 2 } }",
        "initial": "the state at the start; by default the first",
        "transitions": 'a list of { from = "off", to = "on", when = "room < low", after = "5 min" }',
        "constants": "numbers that formulas use by name; any other name in a formula is an input",
        "units": "of inputs, outputs and constants, by name",
    }
)
_MOST_STATES = 50


class _Reading:
    def __init__(self, table: Table) -> None:
        self._table, self._states, self._constants = table, table.table("states"), table.table("constants")
        self._units = {name: table.table("units").text(name) for name in table.table("units")}
        self._inputs: dict[str, None] = {}
        self._outputs = list(
            dict.fromkeys(name for state in self._states for name in self._states.table(state))
        )

    def block(self) -> Block:
        table, states = self._table, tuple(self._states)
        if not 1 <= len(states) <= _MOST_STATES:
            raise table.error(
                "states",
                f"give from 1 to {_MOST_STATES} states, as {{ off = {{ y = 0 }}, on = {{ y = 1 }} }}",
            )
        for name, unit in self._units.items():
            with table.table("units").blaming(name):
                parse_unit(unit)
        values = {
            self._name(self._constants, name, name): self._number(self._constants, name)
            for name in self._constants
        }
        outputs = tuple(
            (name, tuple(self._output(self._states.table(s), name) for s in states)) for name in self._outputs
        )
        rows = [
            row.allow(("from", "to", "when", "after"))
            for row in table.items("transitions", Table, "a table with from and to")
        ]
        transitions = tuple(map(self._transition, rows))
        for name in self._units.keys() - {*self._inputs, *self._outputs, *values}:
            names = [*self._inputs, *self._outputs, *values]
            raise table.table("units").error(name, f"nothing has this name; {choose_from(name, names)}")
        initial = 1 + states.index(table.choice("initial", states, states[0]))
        chart = Chart(
            states,
            initial,
            transitions,
            outputs,
            tuple(self._inputs),
            tuple(values),
            tuple(self._units.items()),
        )
        return machine_class(chart)(**values, after=[float(row.duration("after") or 0) for row in rows] or 0)

    def _name(self, table: Table, key: str, name: str) -> str:
        is_taken = name in (*OWN_NAMES, "state", "true", "false") or hasattr(StateMachine, name)
        if is_taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            problem = (
                "is a name that the machine uses itself"
                if is_taken
                else "has other than ASCII letters, digits and _"
            )
            raise table.error(key, f"{quoted(name)} {problem}; choose another")
        return name

    def _number(self, table: Table, name: str) -> float:
        """The first value that has a unit gives it to its name."""
        value = table.get(name)
        with table.blaming(name):
            if isinstance(value, str) and (unit := split_quantity(value)[1]):
                self._units.setdefault(name, unit)
            return float(value) if isinstance(value, bool) else quantity(value, self._units.get(name))

    def _output(self, state: Table, name: str) -> str:
        if name not in state:
            raise state.error(name, "every state must give every output a value; add one")
        if self._name(state, name, name) in self._constants:
            raise state.error(name, "a constant has this name too; rename one")
        if isinstance(text := state.get(name), str):
            with suppress(UnitError):
                parse_unit(split_quantity(text)[1] or "1")
                if not re.match(r"\s*[-+]?[\d.]+(?:e[-+]?\d+)?\s*[-+*/]", text):
                    return repr(self._number(state, name))
            return self._formula(state, name)
        return repr(self._number(state, name))

    def _formula(self, table: Table, key: str) -> str:
        try:
            names = names_in(text := table.text(key))
        except ValueError as error:
            raise table.error(key, getattr(error, "problem", str(error))) from None
        for name in (name for name in names if name not in OWN_NAMES and name not in self._constants):
            if not name.isidentifier():
                raise table.error(key, f"{quoted(name)} is not allowed here; wire it to a plain name")
            if name in self._outputs:
                raise table.error(
                    key, f'"{name}" is an output, which a formula cannot read; rename the input'
                )
            self._inputs[self._name(table, key, name)] = None
        return text

    def _transition(self, row: Table) -> Transition:
        if "when" not in row and "after" not in row:
            raise row.error(
                "when",
                'a transition needs a guard such as when = "u > 0", a time such as after = "5 s", or both',
            )
        states = list(self._states)
        source, target = (1 + states.index(row.choice(key, states)) for key in ("from", "to"))
        return Transition(
            source, target, self._formula(row, "when") if "when" in row else "true", "after" in row
        )


def _make(table: Table, context: Context) -> Block:
    return _Reading(_RECIPE.check(table, context)).block()


STATE_MACHINE = BlockType(summary(StateMachine), _make, {"": _RECIPE}, is_self_contained=always)
