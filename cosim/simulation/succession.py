"""Loads and runs scenarios that follow one another, and mostly differ only in their numbers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cosim.master.repetition import Repeater, is_resettable
from cosim.master.run import Monitor
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.hierarchy import Scope
from cosim.scenario.renumbering import Renumbering, has_same_frame
from cosim.scenario.table import Table
from cosim.simulation.installed import DIAGRAM_TABLES, Vocabulary, without_formulas
from cosim.simulation.loading import LentWorkspaces, Loaded, changed, load, tallies_for
from fmus.packaging.recent import Recent


class _Flattened(NamedTuple):
    """A plain diagram, read as far as the tables of its blocks."""

    files: list[Table]  # with the results of their formulas; the outermost comes first
    scope: Scope
    context: Context


def _flattened(scenario: Table, folder: Path) -> _Flattened:
    context, vocabulary = Context(folder), Vocabulary()
    files = [without_formulas(scenario, context)]

    def expand(inner: Table) -> Table:
        files.append(vocabulary.expand(inner, context).scenario)
        return files[-1]

    return _Flattened(files, Scope(files[0], vocabulary, context, expand), context)


class _Precedent:
    """A scenario that was loaded in full, and whose blocks take the numbers of those that follow."""

    def __init__(self, loaded: Loaded, folder: Path) -> None:
        self._loaded = replace(loaded, workspace=folder, warnings=[])
        self._files = _flattened(loaded.written, folder).files
        self._renumbering = Renumbering(loaded.setup)

    @staticmethod
    def is_possible(loaded: Loaded) -> bool:
        """An application may read any number, and a warning may be about any."""
        if loaded.applications or loaded.warnings or not Renumbering.is_possible(loaded.setup):
            return False
        return all(is_resettable(member.node.model) for member in loaded.plan.members)

    def followed_by(self, scenario: Table) -> Loaded | None:
        """Returns None if the scenario differs in more than numbers, after which this is of no more use."""
        first = self._loaded
        files, scope, context = _flattened(scenario, first.workspace)
        if context.warnings or len(files) != len(self._files) or not self._has_same_inputs():
            return None
        if not all(map(has_same_frame, self._files, files)):
            return None
        if not self._renumbering.take(list(scope.leaves())):
            return None
        tallies = tallies_for(first.setup, (), context)
        for tally in tallies:
            tally.start(first.plan)
        return replace(
            first,
            tallies=tallies,
            warnings=[],
            written=scenario,
            scenario=files[0],
            expanded=files[0].only(DIAGRAM_TABLES),
            formulas=context.formulas,
        )

    def _has_same_inputs(self) -> bool:
        inputs = self._loaded.inputs
        if not inputs:
            return True
        with provenance.recording({}):
            return all(provenance.note(path) == digest for path, digest in inputs.items())


class Succession:
    """Loads scenarios one at a time. A plain diagram with other numbers than the last keeps its whole plan.

    `folder` is scratch space that another process looks after, and `files` has what earlier scenarios read.
    Pass its `repeater` to `repeat` to run them."""

    def __init__(self, folder: Path, files: Recent) -> None:
        self._folder = folder
        self._files = files
        self._workspaces = LentWorkspaces(folder)
        self._precedent: _Precedent | None = None
        self.repeater = Repeater(folder)

    @contextmanager
    def load(self, scenario: Table, overrides: Mapping[str, Any]) -> Iterator[Loaded]:
        """Gives what `load` would, with the same refusals. It is valid until the next is asked for."""
        loaded = self._renumbered(scenario, overrides)
        if loaded:
            yield loaded
            return
        with load(
            scenario, overrides, monitor=Monitor(), files=self._files, workspaces=self._workspaces
        ) as loaded:
            if _Precedent.is_possible(loaded):
                self._precedent = _Precedent(loaded, self._folder)
            yield loaded

    def _renumbered(self, scenario: Table, overrides: Mapping[str, Any]) -> Loaded | None:
        precedent, loaded = self._precedent, None
        if precedent:
            with suppress(Exception):  # which a full load meets too, and puts into words
                loaded = precedent.followed_by(changed(scenario, overrides) if overrides else scenario)
        if loaded is None:
            self._precedent = None
        return loaded
