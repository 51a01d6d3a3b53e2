"""The editor's server in a thread, and its page in Chromium."""

import json
import shutil
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from cosim.editor import bundling
from cosim.editor.serving import serving
from support import unavailable

LAPTOP = {"width": 1366, "height": 768}
PATIENCE = 120_000  # ms; a first run compiles its blocks
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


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
