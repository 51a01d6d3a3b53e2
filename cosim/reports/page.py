"""Renders a template, with the plotting library inside it."""

import re
import shutil
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fmus.packaging.cache import cached_values
from fmus.packaging.identity import made_with, package_folder
from fmus.wording import show_number

_FOLDER = Path(__file__).parent / "templates"


def _printable(value: Any) -> Any:
    """XML has no way to write control characters."""
    is_plain = isinstance(value, str) and not isinstance(value, Markup)
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", value) if is_plain else value


class _KeptTemplates(jinja2.FileSystemLoader):
    """Translating the templates takes longer than filling them in, so the translations are cached."""

    def load(self, environment: jinja2.Environment, name: str, globals: Any = None) -> jinja2.Template:
        source, file, is_current = self.get_source(environment, name)
        key = made_with("jinja2"), name, source
        kept = cached_values(
            "template", key, lambda: {"code": environment.compile(source, name, file, raw=True)}
        )
        code = compile(kept["code"], file, "exec")
        return jinja2.Template.from_code(environment, code, globals or {}, is_current)


class Templates:
    """The templates in a folder, which can extend and include the framework's."""

    def __init__(self, folder: Path) -> None:
        self._environment = jinja2.Environment(
            loader=_KeptTemplates([folder, _FOLDER]),
            autoescape=True,
            finalize=_printable,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        self._environment.filters["number"] = show_number
        self._environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}

    def template(self, name: str) -> jinja2.Template:
        """For a part of a page, or a picture."""
        return self._environment.get_template(name)

    def render(self, name: str, **values: Any) -> bytes:
        """A whole page. The value `figures` maps the ids of its elements to what `figures.py` makes."""
        text = self.template(name).render(values).encode(errors="replace")
        head, place, rest = text.partition(b"<script></script>")
        page = BytesIO()  # so that the library's 5 MB are in memory only once
        page.write(head)
        if place:
            page.write(b"<script>")
            with (package_folder("plotly") / "package_data" / "plotly.min.js").open("rb") as plotly:
                shutil.copyfileobj(plotly, page)
            page.write(b"</script>" + rest)
        return page.getvalue()


_OWN = Templates(_FOLDER)
template, render = _OWN.template, _OWN.render
