"""Takes the pictures of docs/homes/in-the-editor.md, with a synthetic meter file."""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.editor import button, chromium, editor, expect, node, opened  # noqa: E402
from support.meter import write_meter  # noqa: E402

PAGES = ROOT / "docs/homes"
MARGIN = 8  # pixels


def take_form(page, name: str, legend: str) -> None:
    """Takes the open form down to its picture of the week, once that has this legend."""
    expect(page.locator(".week")).to_contain_text(legend)
    page.evaluate("document.activeElement.blur()")
    form, week = (page.locator(part).bounding_box() for part in (".inspector", ".week"))
    height = week["y"] + week["height"] + MARGIN - form["y"]
    page.screenshot(path=PAGES / f"editor-{name}.png", clip=form | {"height": height})


def take_pictures(page) -> None:
    """Follows the steps of the page."""
    button(page, "solar home").click()
    node(page, "load").click()
    button(page, "Choose a file for load").click()
    button(page, "meter.csv").click()
    page.get_by_role("img", name="Each day").wait_for()
    page.get_by_role("dialog").screenshot(path=PAGES / "editor-meter.png")
    button(page, "Use this file").click()

    node(page, "tariff").click()
    button(page, "Add a row to periods").click()
    for name, text in (("hours", "00:30-05:30"), ("buy", "0.08")):
        page.get_by_label(f"periods 2 {name}").fill(text)
        page.keyboard.press("Enter")
    expect(page.locator(".inspector .fault")).to_have_count(0)
    take_form(page, "tariff", "0.08")
    button(page, "car").click()
    page.get_by_label("timer hours").fill("00:30-05:30")
    page.keyboard.press("Enter")
    take_form(page, "car", "timer")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        write_meter(Path(folder, "meter.csv"), days=28)
        with editor(Path(folder, "home.toml")) as client:
            with opened(browser, client.url, timezone_id="America/New_York") as opened_page:
                take_pictures(opened_page)
            client.step("save")  # so that no draft is left in the cache
