"""The scenario that a check is about, and its cases if the check has a sweep."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.files import overridden
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, as_written, load, with_formulas
from cosim.sweeps.design import Design
from cosim.validation.check import Bench
from cosim.validation.keys import SubjectKeys
from fmus.wording import show_number


@dataclass(frozen=True)
class Subject:
    """A scenario with a check's changes. It is read only when the check is made."""

    title: str
    make: Callable[[Context], Table]
    case: int = 1  # its number in the sweep
    label: str = ""  # the values of its case, as "[gain=2]"

    def scenario(self, bench: Bench) -> Table:
        """Returns its tables, without the user's overrides."""
        return self.make(Context(bench.scratch, files=bench.files))

    @contextmanager
    def loaded(self, bench: Bench, changes: Mapping[str, Any] | None = None) -> Iterator[Loaded]:
        """Loads it with the user's overrides, and these further changes over those."""
        overrides = {**bench.overrides, **(changes or {})}
        bench.applied |= bench.overrides.keys()
        with load(self.scenario(bench), overrides, monitor=Monitor(), files=bench.files) as loaded:
            yield loaded


def with_changes(scenario: Table, changes: Table) -> Table:
    """Returns a scenario with the values of a key `set`, whose paths start where they are written."""
    return overridden(scenario, changes.flattened().plain(), replace(changes.origin, overriding=True))


def subjects_of(keys: SubjectKeys, context: Context) -> list[Subject]:
    """Returns a check's scenario, or one for each case of its sweep."""
    path, changes = keys.scenario, keys.set

    def changed(context: Context) -> Table:
        return with_changes(as_written(path, None, context), changes)

    if keys.sweep is False:
        return [Subject(path.name, changed)]
    base = with_formulas(changed(context), None, context)
    entries = Table({}, keys.table.origin_of("sweep"))
    if keys.sweep is not True:
        base, entries = base.without("sweep"), keys.table.table("sweep")
    design = Design(base, Table({}, changes.origin), entries, context)

    def shown(name: str, value: object) -> str:
        number = show_number(value, 12, grouped=False) if isinstance(value, float) else str(value)
        return f"{name}={number} {design.units.get(name, '')}".strip()

    def made_by(make: Callable[[], Table]) -> Callable[[Context], Table]:
        return lambda _: make()

    subjects = []
    for number, case in enumerate(design.cases(), 1):
        label = ", ".join(shown(name, value) for name, value in case.labels.items())
        subjects.append(Subject(path.name, made_by(case.make), number, f"[{label}]"))
    return subjects
