"""The editor's server in a thread, and its page in Chromium."""

import difflib
import json
import re
import shutil
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from cosim.editor import bundling
from cosim.editor.change import Change
from cosim.editor.documents import Documents
from cosim.editor.findings import findings_of
from cosim.editor.forms import form_of
from cosim.editor.operations import OPERATIONS
from cosim.editor.picture import Picture
from cosim.editor.problems import placed
from cosim.editor.serving import serving
from cosim.editor.view import View
from cosim.scenario.provenance import UnsavedFiles, reading_from
from cosim.scenario.table import Origin, Table
from fmus.packaging.recent import Recent
from support import unavailable

LAPTOP = {"width": 1366, "height": 768}
PATIENCE = 120_000  # ms; a first run compiles its blocks
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


class Desk:
    def __init__(self, file):
        self.file, self.trail = Path(file).resolve(), []
        self.documents = Documents(self.file)

    def with_view(self, act):
        texts = {str(path): text for path, text in self.documents.unsaved().items() if text is not None}
        with reading_from(UnsavedFiles(texts)):
            return act(View(self.documents, self.file).follow(self.trail)[-1])

    def edit(self, operation, /, **request):
        def act(view):
            OPERATIONS[operation](edit := Change(view, Table(request, Origin("", Path()))))
            self.documents.change(edit.texts(), edit.signals)
            return edit.selected

        return self.with_view(act)

    def set(self, key, text):
        self.edit("set", key=key.split("."), text=text)

    def shown(self):
        def act(view):
            found = json.loads(json.dumps(findings_of(self.file, Recent(8))))
            picture = Picture(view, found).plain()
            return {
                "boxes": {box["name"]: box for box in picture["boxes"]},
                "wires": {wire["title"]: wire for wire in picture["wires"]},
                "problems": placed(found["problems"], view),
                "form": lambda name: {field["name"]: field for field in form_of(name, view, found)["fields"]},
            }

        return self.with_view(act)

    def difference(self):
        """Saves, and gives the lines that this removed and added."""
        before = self.file.read_text() if self.file.exists() else ""
        self.documents.save()
        lines = difflib.ndiff(before.splitlines(), self.file.read_text().splitlines())
        return [line for line in lines if line[0] in "+-"]


def all_fields(fields):
    """These fields, and those within their tables and rows."""
    for each in fields:
        yield each
        yield from all_fields(each.get("fields", ()))
        for row in each.get("rows", ()):
            yield from all_fields(row["fields"])


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


class Refused(Exception):
    def __init__(self, status, text):
        super().__init__(text)
        self.status = status


class Client:
    """Asks what the page would."""

    def __init__(self, url):
        self.url = url
        self.base, _, self.token = url.partition("/?token=")

    def fetch(self, path, body=None, headers=None, token=None):
        address = (
            f"{self.base}{path}{'&' if '?' in path else '?'}token={self.token if token is None else token}"
        )
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(urllib.request.Request(address, body, headers or {})) as response:
                return response.read()
        except urllib.error.HTTPError as error:
            with error:
                raise Refused(error.code, error.read().decode()) from None

    def ask(self, call, /, **request):
        return json.loads(self.fetch(f"/{call}", json.dumps(request).encode()))

    def edit(self, operation, /, **request):
        return self.ask("edit", operation=operation, **request)

    def step(self, name):
        return self.ask("history", step=name)

    def until(self, holds, **request):
        state = self.ask("state", **request)
        for _ in range(20):
            if holds(state):
                return state
            state = self.ask("state", since=state["revision"], **request)
        raise AssertionError(state)

    def checked(self, **request):
        return self.until(lambda state: not state["isChecking"], **request)


def require_page():
    if problem := bundling.missing():
        unavailable(problem)


@contextmanager
def editor(file):
    require_page()
    with serving(Path(file)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            client = Client(server.url)
            client.invitation = server.invitation
            yield client
        finally:
            server.shutdown()


@contextmanager
def chromium():
    if not (program := shutil.which("chromium")):
        unavailable("this needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@contextmanager
def opened(browser, url, **options):
    """Fails if the page logs an error, or asks for anything but its own server."""
    with browser.new_context(viewport=LAPTOP, **options) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "console",
            lambda m: m.type == "error" and "Failed to load" not in m.text and faults.append(m.text),
        )
        page.on("request", lambda r: r.url.startswith(url.partition("?")[0]) or faults.append(r.url))
        page.goto(url)
        settled(page)
        yield page
        assert not faults


def settled(page):
    page.locator('.canvas[aria-busy="false"]').wait_for()
    page.locator(".groups button").first.wait_for()
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def expect(locator):
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    return expect(locator)


def node(page, name):
    return page.locator(f'.react-flow__node[aria-label="{name}"]')


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def click_wire(page, title):
    script = """path => {
        const point = path.getPointAtLength(path.getTotalLength() - 16).matrixTransform(path.getScreenCTM());
        return [point.x, point.y];
    }"""
    page.mouse.click(*page.locator(f'.react-flow__edge[aria-label="{title}"] .reach').evaluate(script))


def field(page, key):
    labelled = page.locator(".field").filter(has=page.locator("label", has_text=re.compile(rf"^{key}\b")))
    return labelled.locator(".value")


def fill(page, key, text):
    field(page, key).fill(text)
    field(page, key).press("Enter")


def until(page, holds):
    for _ in range(PATIENCE // 100):
        if found := holds():
            return found
        page.wait_for_timeout(100)
    pytest.fail("it never came to that")
