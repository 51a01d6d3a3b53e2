"""The templates of this application's pages."""

from pathlib import Path

from cosim.reports.page import Templates

_OWN = Templates(Path(__file__).parent / "templates")
template = _OWN.template
render = _OWN.render
