"""Reading the pages that cosim writes, as text and in a browser."""

import base64
import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from lxml import html

from support import unavailable


def embedded(folder, name="data"):
    text = Path(folder, "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(f'id="{name}">(.*?)</script>', text)[1])


def unpacked(array):
    """The numbers of one of Plotly's binary arrays."""
    return np.frombuffer(base64.b64decode(array["bdata"]), f"<{array['dtype']}")


def main_of(file):
    """The element of a page that people read."""
    text = Path(file).read_text(encoding="utf-8")
    return html.fromstring(text[text.index("<main>") : text.index("</main>")])


def words_of(file):
    return " ".join(main_of(file).xpath(".//text()[not(ancestor::style)]"))


@contextmanager
def browsing(folder):
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        unavailable("this test needs chromium")
    events, address = [], Path(folder, "report.html").absolute().as_uri()
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program).new_page()
        page.on("console", lambda message: message.type == "error" and events.append(message.text))
        for kind in ("pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", "blob:")) or events.append(request.url),
        )
        page.goto(address)
        page.evaluate("Promise.all([drawn, typeof stacked == 'undefined' || stacked]).then(() => 0)")
        yield page
        assert page.locator("img").count() == 0
    assert events == [address]
