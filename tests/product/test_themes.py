"""Pages and their plots follow the reader's theme, and print light."""

import re

import numpy as np
import pytest
from support import ROOT
from support.homes import home, sample_days
from support.pages import browsing

import cosim

COLOURS = ROOT / "cosim/reports/templates/colours.css"
THEMES = dict(re.findall(r"--(\w+): light-dark\((.*?)\)", COLOURS.read_text()))


def luminance(rgb):
    """As WCAG 2 defines it."""
    shares = np.array(rgb) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize("theme", [0, 1], ids=["light", "dark"])
@pytest.mark.parametrize("name", ["ink", "muted", "accent", "fault", "caution", "good"])
def test_text_has_the_contrast_that_wcag_asks_for(name, theme):
    pair = (list(bytes.fromhex(THEMES[each].split(", ")[theme][1:])) for each in (name, "ground"))
    darker, lighter = sorted(map(luminance, pair))
    assert (lighter + 0.05) / (darker + 0.05) >= 4.5


def test_no_page_or_figure_has_a_colour_of_its_own():
    folders = ("reports", "energy", "analysis", "validation", "sweeps")
    files = [file for folder in folders for file in (ROOT / "cosim" / folder).rglob("*.*") if file != COLOURS]
    sources = {
        f: f.read_text(encoding="utf-8") for f in files if f.suffix in (".py", ".html", ".css", ".js", ".svg")
    }
    assert [file for file, text in sources.items() if re.search(r"#[0-9a-f]{6}\b|rgba?\(\d", text)] == []
    used = {name for text in sources.values() for name in re.findall(r"var\(--(\w+)\)", text)}
    assert "orange" in used and used <= {*THEMES, "blue"}


@pytest.mark.slow
def test_in_a_browser_plots_change_with_the_theme_keep_their_zoom_and_print_light():
    cosim.run(home(**sample_days(3)), out="out")
    looks = """() => [
        [document.querySelector("section"), "backgroundColor"],
        [document.querySelector("#fixed .main-svg"), "backgroundColor"],
        [document.querySelector("#fixed .xtick text"), "fill"],
        [document.querySelector("#months .points path"), "fill"],
    ].map(([element, style]) => getComputedStyle(element)[style])"""

    def of_theme(theme):
        colours = (THEMES[name].split(", ")[theme] for name in ("ground", "ground", "ink", "accent"))
        return [f"rgb{tuple(bytes.fromhex(colour[1:]))}" for colour in colours]

    zoom = ["2025-01-02", "2025-01-03"]
    with browsing("out") as page:
        assert page.evaluate(looks) == of_theme(0)
        page.evaluate("(range) => Plotly.relayout('fixed', {'xaxis.range': range}).then(() => 0)", zoom)
        page.emulate_media(color_scheme="dark")
        page.wait_for_function(f"() => String(({looks})()) === {','.join(of_theme(1))!r}")
        assert page.evaluate("document.getElementById('fixed').layout.xaxis.range") == zoom
        page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = ({looks})(); }})")
        page.pdf()
        assert page.evaluate("printed") == of_theme(0)
        assert page.evaluate(looks) == of_theme(1)
