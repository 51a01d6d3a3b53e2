"""Takes the pictures of the README and the manual, for some of which it follows the tutorial.

It needs chromium and OpenModelica."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import cosim
from cosim.reports.notebook import plot

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.editor import button, chromium, editor, fill, node, opened, settled  # noqa: E402
from support.modelica import tool  # noqa: E402

DOCS = ROOT / "docs"
PICTURES = DOCS / "tutorial"
WIDTH = 1100  # pixels, at which a report has two columns
# For each picture: its report, and the headings of the first and the last section that it shows.
VIEWS = {
    "tutorial/diagram": ("cruise", "Diagram", "Signals"),
    "tutorial/home": ("my_home", None, "Energy flows"),
    "tutorial/comparison": ("my_home-comparison", None, "Over time"),
    "homes/report": ("readme", None, "Diagram"),
}


def follow(text: str) -> None:
    """Without the commands that would replace a result by a variant."""
    shutil.copytree(ROOT / "scenarios", "scenarios")
    for name, code in re.findall(r"```\w+\n(?://|#) (\S+\.\w+)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(code, encoding="utf-8")
    for line in re.findall(r"(?m)^cosim ((?:run|compare|export) (?!.*--set).*)", text):
        subprocess.run([sys.executable, "-m", "cosim", *shlex.split(line)], check=True)


def photograph() -> None:
    with chromium() as browser:
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        for name, (folder, *headings) in VIEWS.items():
            page.goto(Path(f"results/{folder}/report.html").absolute().as_uri())
            page.wait_for_timeout(2000)
            first, last = (
                page.locator(
                    "h1" if heading is None else f"section:has(h2:has-text('{heading}'))"
                ).first.bounding_box()
                for heading in headings
            )
            top, bottom = first["y"] - 8, last["y"] + last["height"] + 8
            clip = {"x": 0, "y": top, "width": WIDTH, "height": bottom - top}
            page.screenshot(path=DOCS / f"{name}.png", clip=clip, full_page=True)


def photograph_editor() -> None:
    """Takes the motor with two runs in the scope, between which its torque has been raised."""
    with chromium() as browser, editor("scenarios/motor.toml") as client, opened(browser, client.url) as page:
        for number, gain in enumerate(("0.1", "0.2"), 1):
            node(page, "torque").click()
            fill(page, "gain", gain)
            client.checked()
            button(page, "Run").click()
            page.locator(f'.scope[data-run="{number} done"]').wait_for()
        settled(page)
        page.mouse.move(0, 0)
        page.wait_for_timeout(1000)
        page.screenshot(path=DOCS / "diagrams/editor.png")


def plot_both() -> None:
    tool("omc", "-n=1", "mine.mos")
    ours, theirs = cosim.run("mine.toml").timeseries, pd.read_csv("mine.csv").groupby("time").last()
    theirs.index = ours.index[0] + pd.to_timedelta(theirs.index, "s")
    signals = {"state of charge": ("battery.soc", "soc"), "bill, USD": ("grid.bill", "bill")}
    panels = {
        label: {"cosim": (ours[own], False), "OpenModelica": (theirs[other], False)}
        for label, (own, other) in signals.items()
    }
    (PICTURES / "openmodelica.svg").write_text(plot(panels), encoding="utf-8")


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow((ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
        cosim.run("scenarios/home.toml", out="results/readme")
        (DOCS / "diagrams/motor.svg").write_text(cosim.check("scenarios/motor.toml").svg, encoding="utf-8")
        photograph()
        photograph_editor()
        plot_both()
