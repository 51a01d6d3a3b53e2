"""What can go wrong while declaring or building a block, and wording shared by error messages."""

import difflib
import json
import traceback
from collections.abc import Iterable
from pathlib import Path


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
    """A value as the user would have typed it in a scenario file."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."


def in_own_case(name: str, choices: Iterable[str]) -> str:
    """The one choice that differs from the name at most in letter case, or else the name."""
    lower = name.lower()
    alike = [choice for choice in choices if choice.lower() == lower]
    return alike[0] if len(alike) == 1 else name


def choose_from(wrong: str, choices: Iterable[str]) -> str:
    """Advice that names the nearest valid choice, and the others if they are few."""
    options = list(choices)
    if not options:
        return "there is none to choose from"
    by_lower_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(wrong.lower(), by_lower_case, n=1, cutoff=0.55)
    close = close or [key for key in by_lower_case if wrong and wrong.lower() in key]
    listing = ", ".join(options[:24]) + (", ..." if len(options) > 24 else "")
    if not close:
        return f"choose from: {listing}"
    advice = f'did you mean "{by_lower_case[close[0]]}"?'
    return f"{advice} (choices: {listing})" if 1 < len(options) <= 8 else advice


def at_users_line(error: BaseException, source: str | None) -> str:
    """An exception raised by a user's code, with the last line of `source` that it passed through."""
    summary = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == source:
        summary = f"{type(error).__name__}: {error.msg}"
        return f"{Path(source or '').name}, line {error.lineno}: {summary}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    if not frames:
        return summary
    frame = frames[-1]
    return f"{Path(frame.filename).name}, line {frame.lineno}, in {frame.name}: {summary}\n    {frame.line}"
