import pytest
from support.home_assistant import running_server


@pytest.fixture(scope="session")
def shared_server():
    with running_server() as server:
        yield server


@pytest.fixture
def server(shared_server, monkeypatch):
    monkeypatch.setenv("HASS_TOKEN", shared_server.token)
    shared_server.reset()
    return shared_server
