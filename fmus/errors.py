"""What can go wrong while declaring or building a block, and wording shared by error messages."""

import difflib
import json
import traceback
from collections.abc import Iterable
from pathlib import Path

_MOST_LISTED = 24  # choices in one message


class ParameterError(ValueError):
    """A block was given a value that it cannot take."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


class DeclarationError(ValueError):
    """A block class is written wrongly."""


class BuildError(RuntimeError):
    """An FMU could not be compiled or stored."""


def quoted(value: object) -> str:
    """Returns a value as the user would have typed it in a scenario file, cut to 80 characters."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."


def in_own_case(name: str, choices: Iterable[str]) -> str:
    """Returns the one choice that differs from the name at most in letter case, or else the name."""
    lower = name.lower()
    alike = [choice for choice in choices if choice.lower() == lower]
    return alike[0] if len(alike) == 1 else name


def choose_from(wrong: str, choices: Iterable[str]) -> str:
    """Returns advice that names the valid choice nearest to a wrong one, and the others if they are few."""
    options = list(choices)
    if not options:
        return "there is none to choose from"
    by_lower_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(wrong.lower(), by_lower_case, n=1, cutoff=0.55)
    if wrong and not close:
        close = [key for key in by_lower_case if wrong.lower() in key]
    listing = ", ".join(options[:_MOST_LISTED])
    if len(options) > _MOST_LISTED:
        listing += ", ..."
    if not close:
        return f"choose from: {listing}"
    advice = f'did you mean "{by_lower_case[close[0]]}"?'
    return f"{advice} (choices: {listing})" if 1 < len(options) <= 8 else advice


def at_users_line(error: BaseException, source: str | None) -> str:
    """Words an exception from a user's code, with the last line of the file `source` that it passed."""
    summary = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == source:
        summary = f"{type(error).__name__}: {error.msg}"
        return f"{Path(source or '').name}, line {error.lineno}: {summary}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    if not frames:
        return summary
    frame = frames[-1]
    return f"{Path(frame.filename).name}, line {frame.lineno}, in {frame.name}: {summary}\n    {frame.line}"
