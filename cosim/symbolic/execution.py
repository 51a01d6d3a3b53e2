"""Performs a plan on symbols, as the core in C performs it on numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from cosim.master.plan import Do, Link, Operation, Partition, Plan
from cosim.symbolic.integration import Flow
from cosim.symbolic.stand_ins import Evaluator, StandIn
from cosim.symbolic.symbols import closed, split, stacked, symbol, symbols_in
from cosim.symbolic.timers import Tick
from fmus import symbolic as ca

Store = dict[str, "ca.MX"]  # of a member by name, or of the plan by the number of a slot
Key = tuple[int, str]  # a value's owner, which is a member or SLOTS, and its name there
SLOTS = -1  # the owner of the plan's slots


class SymbolicRun:
    """A run whose `memory` holds an expression for each slot, and for each value of each block.

    `stand_ins` is by member. The outputs of any other member are `played`: taken from there, by slot.
    `integrate` returns the states at the end of a flow."""

    def __init__(
        self,
        plan: Plan,
        stand_ins: Mapping[int, StandIn],
        played: Mapping[int, ca.MX],
        integrate: Callable[[Flow, Partition], ca.MX],
        at_point: Evaluator | None = None,
    ) -> None:
        self._plan = plan
        self._stand_ins = stand_ins
        self._played = played
        self._integrate = integrate
        self._at_point = at_point
        self._is_starting = False
        self.offsets: dict[Key, ca.MX] = {}  # are added to inputs as those are written
        self.row: list[ca.MX] = []  # what was last recorded, less the time
        self.meanings: dict[str, ca.MX] = {}  # what the symbols inside algebraic loops stand for, by name
        self.memory: dict[int, Store] = {SLOTS: {str(i): ca.MX(x) for i, x in enumerate(plan.start_values)}}
        self._unwired = {
            (number, name) for number, stand_in in stand_ins.items() for name in stand_in.resting
        }
        for number, stand_in in stand_ins.items():
            self.memory[number] = {"time": ca.MX(float(plan.clock.start)), **stand_in.resting}
            for group in plan.members[number].inputs:
                for slot, name in enumerate(group.names, group.slot):
                    self._set(slot, self.memory[number].setdefault(name, ca.MX(0)))
                    self._unwired.discard((number, name))

    def __getitem__(self, key: Key) -> ca.MX:
        return self.memory[key[0]][key[1]]

    def _get(self, slot: int) -> ca.MX:
        return self.memory[SLOTS][str(slot)]

    def _set(self, slot: int, value: ca.MX) -> None:
        self.memory[SLOTS][str(slot)] = value

    def _copy(self) -> dict[int, Store]:
        return {owner: dict(store) for owner, store in self.memory.items()}

    def _modelled(self, partition: Partition) -> list[int]:
        """Returns the members of a partition that have stand-ins."""
        return [member for member in partition.members if member in self._stand_ins]

    def abstract(self) -> dict[Key, tuple[ca.MX, ca.MX]]:
        """Puts a new symbol in the place of each value that may change, and returns it with that value."""
        values = {(owner, name): x for owner, store in self.memory.items() for name, x in store.items()}
        pairs = {key: (symbol(x.numel()), x) for key, x in values.items() if key not in self._unwired}
        for (owner, name), (fresh, _) in pairs.items():
            self.memory[owner][name] = fresh
        return pairs

    def live(
        self, symbols: Mapping[Key, ca.MX], results: Iterable[ca.MX], after: Mapping[Key, ca.MX]
    ) -> list[Key]:
        """Returns the keys whose `symbols` the results depend on, now or after any number of steps.

        `after` has each key's next value. A key that it lacks is no state."""
        keys = {each.name(): key for key, each in symbols.items() if key in after}
        found: set[Key] = set()
        while new := {keys[name] for name in symbols_in(results) if name in keys} - found:
            found |= new
            results = [after[key] for key in new]
        return [key for key in symbols if key in found]

    def initialize(self) -> None:
        """Gives all states their start values, and records the first row."""
        self._is_starting = True
        self.perform(self._plan.initialization)
        for number, stand_in in self._stand_ins.items():
            self.memory[number] |= stand_in.start(self.memory[number])
        self._is_starting = False
        self.refresh()
        for partition in self._plan.partitions:
            for link in partition.means:
                self._set(link.target, self._played.get(link.target, self._get(link.source)))
        self.perform(operation for operation in self._plan.settled if operation.do in (Do.COPY, Do.RECORD))

    def refresh(self) -> None:
        """Reads every output again, so that none counts as a state."""
        self.perform(self._plan.settled)

    def interval(self, timers: Mapping[int, Tick]) -> None:
        """Performs one interval. Whether a period begins or ends in it may be a Boolean or a symbol."""
        for (period, at_end), operations in groupby(self._plan.operations, lambda o: (o.period, o.at_end)):
            is_due = not period or (timers[period].ends if at_end else timers[period].begins)
            if isinstance(is_due, ca.MX):
                before = self._copy()
                self.perform(operations, timers, period)
                self._undo_unless(is_due, before)
            elif is_due:
                self.perform(operations, timers, period)

    def _undo_unless(self, condition: ca.MX, before: Mapping[int, Store]) -> None:
        for owner, store in self.memory.items():
            for name, old in before[owner].items():
                if store[name] is not old:
                    store[name] = ca.if_else(condition, store[name], old)

    def perform(
        self, operations: Iterable[Operation], timers: Mapping[int, Tick] = {}, period: int = 0
    ) -> None:
        """Performs operations, due or not. Those that take a step take that of the timer of `period`."""
        for operation in operations:
            match operation.do:
                case Do.COPY | Do.ADD | Do.AVERAGE:
                    self._follow_links(operation, timers, period)
                case Do.WRITE | Do.READ | Do.PEEK:
                    self._transfer(operation)
                case Do.STEP:
                    self._step(operation.member, timers[period])
                case Do.RECORD:
                    self.row = [self._carried(link) for link in operation.links[1:]]
                case Do.ITERATE:
                    self._iterate(operation.links, partial(self.perform, operation.body, timers, period))
                case Do.SETTLE:
                    self._settle(self._plan.partitions[operation.member])
                case Do.SOLVE:
                    self._solve(self._plan.partitions[operation.member], timers[period])

    def _follow_links(self, operation: Operation, timers: Mapping[int, Tick], period: int) -> None:
        for link in operation.links:
            if operation.do == Do.COPY:
                self._set(link.target, self._carried(link))
            elif operation.do == Do.ADD:
                weight = timers[operation.over].weight
                self._set(link.target, self._get(link.target) + self._get(link.source) * weight)
            else:
                self._set(link.source, self._get(link.source) / timers[period].length)
                self._set(link.target, self._carried(link))
                self._set(link.source, ca.MX(0))

    def _carried(self, link: Link) -> ca.MX:
        value = self._get(link.source)
        return value if (link.factor, link.offset) == (1, 0) else value * link.factor + link.offset

    def _transfer(self, operation: Operation) -> None:
        member, group = operation.member, operation.group
        assert group is not None
        names = dict(enumerate(group.names, group.slot))  # by slot
        if member not in self._stand_ins:
            if operation.do != Do.WRITE:
                for slot in names:
                    self._set(slot, self._played[slot])
            return
        own, stand_in = self.memory[member], self._stand_ins[member]
        if operation.do == Do.WRITE:
            for slot, name in names.items():
                own[name] = self._get(slot) + self.offsets.get((member, name), 0)
            return
        if self._is_starting:
            own |= stand_in.start(own)
        for slot, value in zip(names, stand_in.read(own, group.names), strict=True):
            self._set(slot, value)

    def _step(self, member: int, timer: Tick) -> None:
        if member in self._stand_ins:
            own = self.memory[member]
            own["time"] = ca.MX(timer.since)
            own |= self._stand_ins[member].step(own, ca.MX(timer.size), self._at_point)
            own["time"] = ca.MX(timer.since + timer.size)

    def _iterate(self, links: Sequence[Link], body: Callable[[], None]) -> None:
        """Performs `body` such that the links of its torn wires hold.

        It substitutes if no wire comes back to itself, and otherwise solves by Newton's method."""
        if not links:
            body()
            return
        before = self._copy()

        def attempt(guesses: Iterable[ca.MX]) -> list[ca.MX]:
            for link, guess in zip(links, guesses, strict=True):
                self._set(link.target, guess)
            body()
            return [self._carried(link) for link in links]

        guesses = [self._get(link.target) for link in links]
        unknowns = [symbol() for _ in links]
        actual = {fresh.name(): value for fresh, value in self.abstract().values()}
        self.meanings |= actual | {x.name(): guess for x, guess in zip(unknowns, guesses, strict=True)}
        results = attempt(unknowns)
        rounds = _rounds_to_substitute(unknowns, results)
        if rounds is None:
            errors, fixed = closed(
                "errors", [stacked(unknowns)], [stacked(results) - stacked(unknowns)], actual
            )
            newton = ca.rootfinder("loop", "fast_newton", errors, {"error_on_fail": False, "max_iter": 100})
            guesses = split(newton(stacked(guesses), fixed), unknowns)
            rounds = 0
        for _ in range(rounds + 1):  # the last starts from the solution
            self.memory = {owner: dict(store) for owner, store in before.items()}
            guesses = attempt(guesses)

    def _settle(self, partition: Partition) -> None:
        self.perform([*(partition.event or partition.evaluate), *partition.observe])

    def rates(self, partition: Partition) -> dict[Key, ca.MX]:
        """Returns the derivatives of a partition's continuous states, from the present memory."""
        self.perform(partition.event)
        return {
            (member, name): rate
            for member in self._modelled(partition)
            for name, rate in self._stand_ins[member].rates(self.memory[member]).items()
        }

    def _solve(self, partition: Partition, timer: Tick) -> None:
        if partition.is_solved:
            means = self._flow(partition, timer)
            for member in self._modelled(partition):
                self.memory[member] |= self._stand_ins[member].renewed(self.memory[member])
            self._settle(partition)
        else:
            self.perform(partition.evaluate)
            self._step(partition.members[0], timer)
            self._settle(partition)
            means = [self._get(link.source) for link in partition.means]
        for link, mean in zip(partition.means, means, strict=True):
            self._set(link.target, self._played.get(link.target, mean))

    def _flow(self, partition: Partition, timer: Tick) -> Sequence[ca.MX]:
        """Carries a partition's continuous states through a step, and returns its means over that step.

        The integral of each mean is one more state."""
        before = self._copy()
        pairs = self.abstract()
        time = symbol()
        for member in self._modelled(partition):
            self.memory[member]["time"] = time
            before[member]["time"] = ca.MX(timer.since + timer.size)
        rates = self.rates(partition)
        integrals = [symbol() for _ in partition.means]
        slopes = stacked([*rates.values(), *(self._get(link.source) for link in partition.means)])
        self.memory = before
        if not slopes.numel():
            return []

        states = [*(pairs[key][0] for key in rates), *integrals]
        actual = {fresh.name(): value for fresh, value in pairs.values()}
        function, fixed = closed("rates", [stacked(states), time], [slopes], actual)
        nominal: list[float] = []
        for (member, name), rate in rates.items():
            nominal += [self._stand_ins[member].nominal(name)] * rate.numel()
        nominal += [1] * len(integrals)
        first = stacked([*(self[key] for key in rates), ca.MX.zeros(len(integrals))])
        length = ca.MX(timer.size)
        flow = Flow(function, first, fixed, ca.MX(timer.since), length, np.array(nominal))
        after = split(self._integrate(flow, partition), states)
        for (member, name), value in zip(rates, after, strict=False):
            self.memory[member][name] = value
        return [integral / length for integral in after[len(rates) :]]


def _rounds_to_substitute(unknowns: Sequence[ca.MX], results: Sequence[ca.MX]) -> int | None:
    """Returns how often the results must replace the unknowns until they are exact, or None if never."""
    import networkx as nx

    names = [unknown.name() for unknown in unknowns]
    graph = nx.DiGraph({name: symbols_in([x]).keys() & names for name, x in zip(names, results, strict=True)})
    return nx.dag_longest_path_length(graph) + 1 if nx.is_directed_acyclic_graph(graph) else None
