"""How long the editor takes to open diagrams of 10 and 300 blocks, and how long its page stalls in a run.

It needs chromium and playwright. Usage: python tools/benchmark_editor.py
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, Page, sync_playwright

ROOT = Path(__file__).parents[1]
LAPTOP = {"width": 1366, "height": 768}
REPEATS = 7
# The longest time between two frames.
WATCH = """() => {
    let last = performance.now();
    window.stall = 0;
    const tick = () => {
        [stall, last] = [Math.max(stall, performance.now() - last), performance.now()];
        requestAnimationFrame(tick);
    };
    tick();
}"""
DRAWN = """wires => new Promise((resolve) => {
    const look = () => document.querySelectorAll('.canvas[aria-busy="false"] .wire').length == wires
        ? requestAnimationFrame(() => setTimeout(() => resolve(performance.now() / 1000)))
        : requestAnimationFrame(look);
    look();
})"""


def loops(count: int) -> str:
    """Control loops of ten blocks and eleven wires, each disturbed by an earlier one. No positions."""
    lines = ['simulation = { step = "10 ms", stop = "1 s" }', "[blocks]"]
    for n in range(count):
        lines += [
            f'target{n} = {{ type = "step", after = {n + 1} }}',
            f'pid{n} = {{ type = "pid", kp = {n + 1}, '
            f'inputs = {{ u = "target{n}.y", measurement = "sensor{n}.y" }} }}',
            f'limit{n} = {{ type = "saturation", upper = {n + 2}, inputs.u = "pid{n}.y" }}',
            f'noise{n} = {{ type = "sine", frequency = "{n + 1} Hz" }}',
            f'sum{n} = {{ type = "sum", signs = "+++", inputs = {{ u1 = "limit{n}.y", u2 = "noise{n}.y", '
            f'u3 = "out{(n - 1) // 3 if n else 0}.y" }} }}',
            f'lag{n} = {{ type = "transfer_function", denominator = [{n + 1}, 1], inputs.u = "sum{n}.y" }}',
            f'mass{n} = {{ type = "integrator", gain = {n + 1}, inputs.u = "lag{n}.y" }}',
            f'sensor{n} = {{ type = "gain", gain = {n + 1}, inputs.u = "mass{n}.y" }}',
            f'out{n} = {{ type = "gain", gain = 0.{n + 1}, inputs.u = "mass{n}.y" }}',
            f'meter{n} = {{ type = "integrator", inputs.u = "limit{n}.y" }}',
        ]
    return "\n".join(lines) + "\n"


@contextmanager
def editor(file: Path) -> Iterator[str]:
    command = [sys.executable, "-m", "cosim", "edit", file, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def opening(browser: Browser, file: Path, wires: int) -> tuple[float, float]:
    """Seconds until it is drawn and checked: from the command, and from the address once the editor runs."""
    with browser.new_context(viewport=LAPTOP) as context:
        page, began = context.new_page(), time.perf_counter()
        with editor(file) as url:
            page.goto(url, wait_until="commit")
            page.evaluate(DRAWN, wires)
            whole = time.perf_counter() - began
            time.sleep(3)  # until the spare worker has started
            page.close()
            (page := context.new_page()).goto(url, wait_until="commit")
            return whole, page.evaluate(DRAWN, wires)


def run_and_zoom(page: Page) -> float:
    page.evaluate(WATCH)
    for _ in range(2):  # the second is drawn over the first
        page.get_by_role("button", name="Run", exact=True).click()
        page.locator('.scope[data-run$="running"]').wait_for()
        page.locator('.scope[data-run$="done"]').wait_for(timeout=300_000)
    for _ in range(3):
        box = page.locator(".u-over").first.bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 20, steps=5)
        page.mouse.up()
        page.wait_for_timeout(500)
    return page.evaluate("stall")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser, file = (
            playwright.chromium.launch(executable_path=shutil.which("chromium")),
            Path(scratch, "a.toml"),
        )
        times: dict[int, list[tuple[float, float]]] = {1: [], 30: []}
        for count in [*times] * REPEATS:
            file.write_text(loops(count))
            times[count].append(opening(browser, file, 11 * count))
        for which, start in enumerate(("the command", "the address")):
            small, large = (median(each[which] for each in times[count]) for count in times)
            print(
                f"from {start}: 10 blocks {small:.2f} s, 300 blocks {large:.2f} s, ratio {large / small:.2f}"
            )
        stalls = {}
        for name, stop in (("day", "1 d"), ("year", "365 d")):
            home = (ROOT / "scenarios/home.toml").as_posix()
            file.write_text(f'extends = "{home}"\nsimulation = {{ step = "1 min", stop = "{stop}" }}\n')
            with editor(file) as url, browser.new_context(viewport=LAPTOP) as context:
                (page := context.new_page()).goto(url)
                page.locator('.canvas[aria-busy="false"]').wait_for()
                stalls[name] = run_and_zoom(page)
        day, year = stalls.values()
        print(f"longest stall: a day {day:.0f} ms, a year {year:.0f} ms, ratio {year / day:.2f}")


if __name__ == "__main__":
    main()
