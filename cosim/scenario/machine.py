"""Reads a state machine's table."""

import re
from contextlib import suppress

from cosim.scenario.catalog import BlockType, Recipe, always
from cosim.scenario.context import Context
from cosim.scenario.keys import REQUIRED, TEXT, Duration, InnerList, Keys, Named, Text
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.errors import choose_from, quoted
from fmus.signals.formula import names_in
from fmus.signals.machine import OWN_NAMES, Chart, StateMachine, Transition, machine_class
from fmus.units import UnitError, parse_unit, quantity, split_quantity

_MOST_STATES = 50


class TransitionKeys(Keys):
    """A way from one state of a machine to another."""

    from_ = Text(REQUIRED, "The state that it leaves.")
    to = Text(REQUIRED, "The state that it enters.")
    when = Text(
        None, 'The condition on which it is taken, as a formula such as "room < low".', refers=Refers.FORMULAS
    )
    after = Duration(None, "How long the machine must have been in the state that it leaves.")


class MachineKeys(Keys):
    """The keys of a block of the type `state_machine`."""

    states = Named(
        "The value of each output in each state, as { off = { power = 0 }, on = { power = 2 } }.",
        refers=Refers.FORMULAS,
    )
    initial = Text(None, "The state at the start.", otherwise="the first")
    transitions = InnerList(TransitionKeys, "a table with from and to", "The ways from one state to another.")
    constants = Named("Numbers that formulas use by name. Any other name in a formula is an input.")
    units = Named("The units of inputs, outputs and constants, by name.", TEXT, refers=Refers.PARAMETERS)


_RECIPE = Recipe(declared=MachineKeys)


class _ChartReader:
    """Collects a machine's inputs and units as it reads its formulas and values."""

    def __init__(self, keys: MachineKeys) -> None:
        self._keys, self._states, self._constants = keys, keys.states, keys.constants
        self._units = {name: keys.units.text(name) for name in keys.units}
        self._inputs: dict[str, None] = {}  # in the order in which they are met
        self._outputs = list(
            dict.fromkeys(name for state in self._states for name in self._states.table(state))
        )

    def block(self) -> Block:
        keys, states = self._keys, tuple(self._states)
        if not 1 <= len(states) <= _MOST_STATES:
            example = "{ off = { y = 0 }, on = { y = 1 } }"
            raise keys.error("states", f"give from 1 to {_MOST_STATES} states, as {example}")
        for name, unit in self._units.items():
            with keys.units.blaming(name):
                parse_unit(unit)
        constants = {
            self._name(self._constants, name, name): self._number(self._constants, name)
            for name in self._constants
        }
        outputs = tuple(
            (name, tuple(self._output(self._states.table(state), name) for state in states))
            for name in self._outputs
        )
        rows = keys.transitions
        transitions = tuple(map(self._transition, rows))
        names = [*self._inputs, *self._outputs, *constants]
        for name in self._units:
            if name not in names:
                raise keys.units.error(name, f"nothing has this name; {choose_from(name, names)}")
        initial = 1 + states.index(keys.table.choice("initial", states, states[0]))
        chart = Chart(
            states,
            initial,
            transitions,
            outputs,
            tuple(self._inputs),
            tuple(constants),
            tuple(self._units.items()),
        )
        return machine_class(chart)(**constants, after=[float(row.after or 0) for row in rows] or 0)

    def _name(self, table: Table, key: str, name: str) -> str:
        """Returns a name that the user chose under this key, unless it cannot be one."""
        if name in (*OWN_NAMES, "state", "true", "false") or hasattr(StateMachine, name):
            raise table.error(key, f"{quoted(name)} is a name that the machine uses itself; choose another")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise table.error(
                key, f"{quoted(name)} has other than ASCII letters, digits and _; choose another"
            )
        return name

    def _number(self, table: Table, name: str) -> float:
        """The first value that has a unit gives it to its name."""
        value = table.get(name)
        with table.blaming(name):
            unit = split_quantity(value)[1] if isinstance(value, str) else ""
            if unit:
                self._units.setdefault(name, unit)
            return float(value) if isinstance(value, bool) else quantity(value, self._units.get(name))

    def _output(self, state: Table, name: str) -> str:
        """An output's value in one state, as a formula."""
        if name not in state:
            raise state.error(name, "every state must give every output a value; add one")
        if self._name(state, name, name) in self._constants:
            raise state.error(name, "a constant has this name too; rename one")
        value = state.get(name)
        if not isinstance(value, str):
            return repr(self._number(state, name))
        with suppress(UnitError):  # text is a quantity if it can be read as one
            parse_unit(split_quantity(value)[1] or "1")
            if not re.match(r"\s*[-+]?[\d.]+(?:e[-+]?\d+)?\s*[-+*/]", value):
                return repr(self._number(state, name))
        return self._formula(state, name)

    def _formula(self, table: Table, key: str) -> str:
        """Returns the formula under this key, and takes the names in it that are not known for inputs."""
        text = table.text(key)
        try:
            names = names_in(text)
        except ValueError as error:
            raise table.error(key, getattr(error, "problem", str(error))) from None
        for name in names:
            if name in OWN_NAMES or name in self._constants:
                continue
            if not name.isidentifier():
                raise table.error(key, f"{quoted(name)} is not allowed here; wire it to a plain name")
            if name in self._outputs:
                raise table.error(
                    key, f'"{name}" is an output, which a formula cannot read; rename the input'
                )
            self._inputs[self._name(table, key, name)] = None
        return text

    def _transition(self, row: TransitionKeys) -> Transition:
        if "when" not in row and "after" not in row:
            raise row.error(
                "when",
                'a transition needs a guard such as when = "u > 0", a time such as after = "5 s", or both',
            )
        states = list(self._states)
        source, target = (1 + states.index(row.table.choice(key, states)) for key in ("from", "to"))
        guard = self._formula(row.table, "when") if "when" in row else "true"
        return Transition(source, target, guard, "after" in row)


def _make(table: Table, context: Context) -> Block:
    return _ChartReader(MachineKeys(_RECIPE.check(table, context))).block()


STATE_MACHINE = BlockType(summary(StateMachine), _make, {"": _RECIPE}, is_self_contained=always)
