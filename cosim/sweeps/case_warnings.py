"""The warnings of a sweep's cases, each with the cases that it is about."""

import re
from collections.abc import Callable, Iterator, Sequence

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,.:]*(e-?\d+)?(?!\w)")
_MOST_ALIKE = 3  # warnings that differ only in their numbers
_MOST_NAMED = 8  # cases in one warning


class CaseWarnings:
    """Collects the warnings of the cases that finished. Cases go by their numbers in the table."""

    def __init__(self) -> None:
        self._cases: dict[str, list[int]] = {}  # by warning
        self._count = 0

    def add(self, case: int, warnings: Sequence[str]) -> None:
        """Takes one case's warnings, even if it has none."""
        self._count += 1
        for warning in dict.fromkeys(warnings):
            self._cases.setdefault(warning, []).append(case)

    def lines(self, values_of: Callable[[int], str]) -> Iterator[str]:
        """Each warning once. `values_of` words what is varied in a case.

        Of warnings that differ only in their numbers, the first few stand for the rest."""
        by_kind: dict[str, list[str]] = {}
        for warning in self._cases:
            by_kind.setdefault(_NUMBER.sub("", warning), []).append(warning)
        for alike in by_kind.values():
            lines = [f"{each} ({self._about(self._cases[each], values_of)})" for each in alike[:_MOST_ALIKE]]
            if rest := sorted({case for each in alike[_MOST_ALIKE:] for case in self._cases[each]}):
                lines[-1] += f"; likewise, with other numbers, in {_listed(rest)}"
            yield from lines

    def _about(self, cases: Sequence[int], values_of: Callable[[int], str]) -> str:
        if len(cases) == 1:
            return f"case {cases[0]}: {values_of(cases[0])}"
        return "every case" if len(cases) == self._count else _listed(cases)


def _listed(cases: Sequence[int]) -> str:
    names = [str(case) for case in cases[:_MOST_NAMED]]
    if len(cases) == 1:
        return f"case {names[0]}"
    last = f"{len(cases) - _MOST_NAMED:,} more" if len(cases) > _MOST_NAMED else names.pop()
    return f"cases {', '.join(names)} and {last}"
