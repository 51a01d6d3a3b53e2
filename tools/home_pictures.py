"""Takes the pictures of docs/homes/in-the-editor.md, with a synthetic meter file."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.editor import button, chromium, editor, expect, node, opened  # noqa: E402
from support.meter import write_meter  # noqa: E402

PAGES = ROOT / "docs/homes"
GAP = 16  # pixels between two forms


def form_of(page, legend: str) -> Image.Image:
    """Returns the open form, down to its picture of the week, once that has this legend."""
    expect(page.locator(".week")).to_contain_text(legend)
    page.locator(".inspector h2").click(position={"x": 0, "y": 0})
    form, week = (page.locator(part).bounding_box() for part in (".inspector", ".week"))
    return Image.open(
        io.BytesIO(page.screenshot(clip=form | {"height": week["y"] + week["height"] + 8 - form["y"]}))
    )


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
    tariff = form_of(page, "0.08")
    button(page, "car").click()
    page.get_by_label("timer hours").fill("00:30-05:30")
    page.keyboard.press("Enter")
    car = form_of(page, "timer")
    both = Image.new("RGB", (tariff.width + GAP + car.width, max(tariff.height, car.height)), "white")
    both.paste(tariff)
    both.paste(car, (tariff.width + GAP, 0))
    both.save(PAGES / "editor-week.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        write_meter(Path(folder, "meter.csv"), days=28)
        with editor(Path(folder, "home.toml")) as client:
            with opened(browser, client.url, timezone_id="America/New_York") as opened_page:
                take_pictures(opened_page)
            client.step("save")  # so that no draft is left in the cache
