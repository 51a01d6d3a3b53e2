import shutil
from contextlib import contextmanager

import pytest
from support import ROOT
from support.editor import chromium, editor, opened


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def drafts(tmp_path_factory, monkeypatch):
    """A folder of drafts for this test alone, so that none is restored from an earlier run of it."""
    folder = tmp_path_factory.mktemp("drafts")
    monkeypatch.setattr("cosim.editor.drafts.cache_folder", lambda _: folder)
    return folder


@pytest.fixture
def examples(in_own_folder, drafts):
    shutil.copytree(ROOT / "scenarios", "scenarios")


@pytest.fixture
def editing(browser):
    @contextmanager
    def start(file, **options):
        with editor(file) as client, opened(browser, client.url, **options) as page:
            yield page, client

    return start
