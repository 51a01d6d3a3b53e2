"""Renders a template, with the plotting library inside it."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fmus.packaging.identity import package_folder

_TEMPLATES = Path(__file__).parent / "templates"


def _printable(value: Any) -> Any:
    """XML has no way to write control characters."""
    is_plain = isinstance(value, str) and not isinstance(value, Markup)
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", value) if is_plain else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


def render(name: str, **facts: Any) -> str:
    """`figures` maps the ids of the page's elements to what `figures.py` makes."""
    plotly = (package_folder("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return template(name).render(facts, plotly=Markup(plotly))
