"""Performs a plan on symbols, as the core in C performs it on numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from cosim.master.plan import Do, Link, Operation, Partition, Plan
from cosim.symbolic.integration import Flow
from cosim.symbolic.stand_ins import Evaluator, StandIn
from cosim.symbolic.symbols import closed, split, stacked, symbol, symbols_in
from cosim.symbolic.timers import Tick
from fmus import symbolic as ca

Store = dict[str, "ca.MX"]  # of a member by name, or of the plan by the number of a slot
Key = tuple[int, str]
SLOTS = -1  # stands for a member


class SymbolicRun:
    """`stand_ins` is by member. The outputs of any other member are `played`: taken from there, by slot.

    `offsets` are added to inputs as they are written. `row` has what was last recorded, less the time.
    `meanings` has what the symbols inside algebraic loops stand for, by their names."""

    def __init__(
        self,
        plan: Plan,
        stand_ins: Mapping[int, StandIn],
        played: Mapping[int, ca.MX],
        integrate: Callable[[Flow, Partition], ca.MX],
        at_point: Evaluator | None = None,
    ) -> None:
        self._plan, self._stand_ins, self._played = plan, stand_ins, played
        self._integrate, self._at_point, self._is_starting = integrate, at_point, False
        self.offsets: dict[Key, ca.MX] = {}
        self.row: list[ca.MX] = []
        self.meanings: dict[str, ca.MX] = {}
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

    def abstract(self) -> dict[Key, tuple[ca.MX, ca.MX]]:
        """Puts a new symbol in the place of each value that may change, and returns both."""
        values = {(owner, name): x for owner, store in self.memory.items() for name, x in store.items()}
        pairs = {key: (symbol(x.numel()), x) for key, x in values.items() if key not in self._unwired}
        for (owner, name), (fresh, _) in pairs.items():
            self.memory[owner][name] = fresh
        return pairs

    def live(
        self, symbols: Mapping[Key, ca.MX], results: Iterable[ca.MX], after: Mapping[Key, ca.MX]
    ) -> list[Key]:
        """The keys whose `symbols` the results depend on, now or after any number of steps. `after` has each
        key's next value; one that it lacks is no state."""
        keys, found = {each.name(): key for key, each in symbols.items() if key in after}, set[Key]()
        while new := {keys[name] for name in symbols_in(results) if name in keys} - found:
            found |= new
            results = [after[key] for key in new]
        return [key for key in symbols if key in found]

    def initialize(self) -> None:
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
        """A timer's flags are booleans, or symbols."""
        for (period, at_end), due in groupby(self._plan.operations, lambda o: (o.period, o.at_end)):
            flag = not period or (timers[period].ends if at_end else timers[period].begins)
            if isinstance(flag, ca.MX):
                before = self._copy()
                self.perform(due, timers, period)
                for owner, store in self.memory.items():
                    for name, old in before[owner].items():
                        store[name] = old if store[name] is old else ca.if_else(flag, store[name], old)
            elif flag:
                self.perform(due, timers, period)

    def perform(
        self, operations: Iterable[Operation], timers: Mapping[int, Tick] = {}, period: int = 0
    ) -> None:
        for o in operations:
            match o.do:
                case Do.COPY:
                    for link in o.links:
                        self._set(link.target, self._carried(link))
                case Do.ADD:
                    for k in o.links:
                        self._set(k.target, self._get(k.target) + self._get(k.source) * timers[o.over].weight)
                case Do.AVERAGE:
                    for link in o.links:
                        self._set(link.source, self._get(link.source) / timers[period].length)
                        self._set(link.target, self._carried(link))
                        self._set(link.source, ca.MX(0))
                case Do.WRITE | Do.READ | Do.PEEK:
                    self._transfer(o)
                case Do.STEP:
                    self._step(o.member, timers[period])
                case Do.RECORD:
                    self.row = [self._carried(link) for link in o.links[1:]]
                case Do.ITERATE:
                    self._iterate(o, lambda body=o.body: self.perform(body, timers, period))  # type: ignore[misc]
                case Do.SETTLE:
                    self._settle(self._plan.partitions[o.member])
                case Do.SOLVE:
                    self._solve(self._plan.partitions[o.member], timers[period])

    def _carried(self, link: Link) -> ca.MX:
        value = self._get(link.source)
        return value if (link.factor, link.offset) == (1, 0) else value * link.factor + link.offset

    def _transfer(self, o: Operation) -> None:
        assert o.group is not None
        slots = dict(enumerate(o.group.names, o.group.slot))
        if o.member not in self._stand_ins:
            for slot in slots if o.do != Do.WRITE else ():
                self._set(slot, self._played[slot])
            return
        own, stand_in = self.memory[o.member], self._stand_ins[o.member]
        if o.do == Do.WRITE:
            own |= {
                name: self._get(slot) + self.offsets.get((o.member, name), 0) for slot, name in slots.items()
            }
            return
        if self._is_starting:
            own |= stand_in.start(own)
        for slot, value in zip(slots, stand_in.read(own, o.group.names), strict=True):
            self._set(slot, value)

    def _step(self, member: int, timer: Tick) -> None:
        if member in self._stand_ins:
            own = self.memory[member]
            own["time"] = ca.MX(timer.since)
            own |= self._stand_ins[member].step(own, ca.MX(timer.size), self._at_point)
            own["time"] = ca.MX(timer.since + timer.size)

    def _iterate(self, o: Operation, body: Callable[[], None]) -> None:
        """Substitutes if no wire comes back to itself, and otherwise solves by Newton's method."""
        if not o.links:
            return body()
        before = self._copy()

        def attempt(guesses: Iterable[ca.MX]) -> list[ca.MX]:
            for link, guess in zip(o.links, guesses, strict=True):
                self._set(link.target, guess)
            body()
            return [self._carried(link) for link in o.links]

        guesses, unknowns = [self._get(link.target) for link in o.links], [symbol() for _ in o.links]
        actual = {fresh.name(): value for fresh, value in self.abstract().values()}
        self.meanings |= actual | {x.name(): guess for x, guess in zip(unknowns, guesses, strict=True)}
        results = attempt(unknowns)
        names = [unknown.name() for unknown in unknowns]
        import networkx as nx

        graph = nx.DiGraph(
            {name: symbols_in([x]).keys() & names for name, x in zip(names, results, strict=True)}
        )
        if nx.is_directed_acyclic_graph(graph):
            rounds = nx.dag_longest_path_length(graph) + 1
        else:
            errors, fixed = closed(
                "errors", [stacked(unknowns)], [stacked(results) - stacked(unknowns)], actual
            )
            newton = ca.rootfinder("loop", "fast_newton", errors, {"error_on_fail": False, "max_iter": 100})
            guesses, rounds = split(newton(stacked(guesses), fixed), unknowns), 0
        for _ in range(rounds + 1):
            self.memory = {owner: dict(store) for owner, store in before.items()}
            guesses = attempt(guesses)
        return None

    def _settle(self, partition: Partition) -> None:
        self.perform([*(partition.event or partition.evaluate), *partition.observe])

    def rates(self, partition: Partition) -> dict[Key, ca.MX]:
        """Of its continuous states, as they are."""
        self.perform(partition.event)
        rates = {
            m: self._stand_ins[m].rates(self.memory[m]) for m in partition.members if m in self._stand_ins
        }
        return {(member, name): rate for member, own in rates.items() for name, rate in own.items()}

    def _solve(self, partition: Partition, timer: Tick) -> None:
        if partition.is_solved:
            means = self._flow(partition, timer)
            for member in filter(self._stand_ins.__contains__, partition.members):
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
        """Returns the means."""
        before, pairs, time = self._copy(), self.abstract(), symbol()
        for member in filter(self._stand_ins.__contains__, partition.members):
            self.memory[member]["time"], before[member]["time"] = time, ca.MX(timer.since + timer.size)
        rates, sums = self.rates(partition), [symbol() for _ in partition.means]
        slopes = stacked([*rates.values(), *(self._get(link.source) for link in partition.means)])
        self.memory, length = before, ca.MX(timer.size)
        if not slopes.numel():
            return []
        states = [*(pairs[key][0] for key in rates), *sums]
        actual = {fresh.name(): value for fresh, value in pairs.values()}
        function, fixed = closed("rates", [stacked(states), time], [slopes], actual)
        nominal = [
            self._stand_ins[m].nominal(name) for (m, name), r in rates.items() for _ in range(r.numel())
        ]
        x = stacked([*(self[key] for key in rates), ca.MX.zeros(len(sums))])
        flow = Flow(function, x, fixed, ca.MX(timer.since), length, np.array([*nominal, *[1] * len(sums)]))
        after = split(self._integrate(flow, partition), states)
        for (member, name), value in zip(rates, after, strict=False):
            self.memory[member][name] = value
        return [total / length for total in after[len(rates) :]]
