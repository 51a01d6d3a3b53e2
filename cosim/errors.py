"""The two ways a run can fail.

A message names an argument of the public functions between backticks, as `out` or `fmi=3`. The command line
prints its own option in that place.
"""

from typing import Any


class InputError(ValueError):
    """A scenario, or a file that it names, is wrong. Nothing was simulated."""

    def __init__(self, place: object, problem: str) -> None:
        super().__init__(f"{place}: {problem}" if place else problem)
        self.place = str(place or "")
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:  # so that it can leave a worker process
        return type(self), (self.place, self.problem)


class SimulationError(RuntimeError):
    """The run began and could not finish. `result` holds the rows up to that point, if there are any."""

    result: Any = None
