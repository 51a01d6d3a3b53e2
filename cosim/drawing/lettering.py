"""Values and formulas as a diagram writes them, and the room that text takes."""

import re
import unicodedata
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from fmus.wording import show_number

MINUS, TIMES = "\u2212", "\u00b7"
_RAISED = str.maketrans("0123456789", "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")
_MOST_ITEMS, _LONGEST_TEXT = 6, 400
# Widths as shares of the font's size. They are those of DejaVu Sans, the widest of the usual system fonts.
_WIDTHS = {
    **dict.fromkeys(f"iljIJ.,:;'|/ {TIMES}", 0.32),
    **dict.fromkeys("ftr()[]!-\u00b2\u00b3", 0.41),
    **dict.fromkeys("cksz_*xyv", 0.56),
    **dict.fromkeys(f"w+=<>^~&#{MINUS}\u00d7\u00f7\u2264\u2265", 0.84),
    **dict.fromkeys("mMW%@\u2026", 0.98),
}


@lru_cache(maxsize=1024)
def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.1
    return _WIDTHS.get(letter, 0.75 if letter.isupper() else 0.64)


@lru_cache(maxsize=4096)
def width_of(text: str, size: float) -> float:
    """Returns the most pixels that a line of text takes in a font of this size."""
    return size * sum(map(_letter_width, text))


def shortened(text: str, most: int = 28) -> str:
    """Returns a text of at most so many letters, with its middle left out if need be."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}\u2026{text[-(most // 2) :]}"


def wrapped(pieces: list[str], width: float, size: float, most: int) -> list[str]:
    """Joins pieces of text into lines of about this width. An ellipsis stands for any past `most` lines."""
    lines = [""]
    for piece in pieces:
        if lines[-1] and width_of((lines[-1] + piece).rstrip(), size) > width:
            if len(lines) == most:
                lines[-1] = lines[-1].rstrip(", ") + " \u2026"
                break
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def show_formula(text: str) -> str:
    """Returns a formula as it would be printed, with raised powers and proper signs."""
    text = " ".join(text[:_LONGEST_TEXT].strip().removeprefix("=").split())
    text = re.sub(r" ?(?:\*\*|\^) ?(\d+)(?![.\w])", lambda power: power[1].translate(_RAISED), text)
    text = re.sub(r" ?\* ?", TIMES, text.replace("**", "^"))
    text = re.sub(r"(?<![\w.]e)-(?=[ \w(.])", MINUS, text.replace(" / ", "/"))
    text = re.sub(r"\bpi\b", "\u03c0", re.sub(r"\bsqrt\(", "\u221a(", text))
    return text.replace("<=", "\u2264").replace(">=", "\u2265")


def show_value(value: Any) -> str:
    """Returns a value of a scenario in few letters, without the quotes that TOML needs."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return show_number(value, 4, grouped=False).replace("-", MINUS)
    if isinstance(value, list | tuple):
        items = [*map(show_value, value[:_MOST_ITEMS])]
        if len(value) > _MOST_ITEMS:
            items.append("\u2026")
        return f"[{', '.join(items)}]"
    if isinstance(value, PurePath):
        return value.name
    text = " ".join(str(value)[:_LONGEST_TEXT].split())
    if text.startswith("="):
        return show_formula(text)
    return re.sub(r"^-(?=[\d.])", MINUS, text).replace(" degC", " \u00b0C")


def as_factor(text: str) -> str:
    """Returns a value so that something can be multiplied by it: a sum gets brackets."""
    return f"({text})" if re.search(rf".(?<!\de)[-+{MINUS}]|/", text) else text


def show_polynomial(coefficients: Any, variable: str) -> str:
    """Returns a polynomial whose coefficients go from the highest power down, as "2s\u00b2 + s + 1"."""
    given = coefficients if isinstance(coefficients, list | tuple) else [coefficients]
    text = ""
    for power, coefficient in zip(range(len(given) - 1, -1, -1), given, strict=True):
        factor, sign = as_factor(show_value(coefficient)) if len(given) > 1 else show_value(coefficient), "+"
        if factor == "0":
            continue
        if factor.startswith(MINUS):
            factor, sign = factor[1:], MINUS
        if power:
            raised = variable + (str(power).translate(_RAISED) if power > 1 else "")
            is_number = re.fullmatch(r"[\d.]+", factor)
            factor = raised if factor == "1" else f"{factor}{'' if is_number else TIMES}{raised}"
        text += f" {sign} {factor}" if text else sign.strip("+") + factor
    return text or "0"
