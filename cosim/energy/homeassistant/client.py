"""Home Assistant's REST and WebSocket interfaces."""

import json
import os
import re
import ssl
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import requests
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from cosim.scenario.table import Table

CONNECTION_KEYS = {
    "url": 'of Home Assistant, as "http://homeassistant.local:8123"',
    "token_variable": "the environment variable that holds a long-lived access token; default HASS_TOKEN",
    "ca_file": "the certificate of your own authority, for https",
    "timeout": "for an answer, and for a set-point to show; default 10 s",
}
_LARGEST_ANSWER = 2**26  # bytes


class Outage(Exception):
    """Something that should be there is not, or not now. `key` is the one of [live] that may be at fault."""

    def __init__(self, problem: str, key: str | None = None) -> None:
        super().__init__(problem)
        self.key = key


class Client:
    """Its methods raise Outage. `now` is Home Assistant's time at its last answer."""

    def __init__(self, table: Table) -> None:
        self.url, self.timeout, self.now = _url(table), table.positive("timeout", "s", 10.0), time.time()
        self._variable = table.text("token_variable", "HASS_TOKEN")
        if not re.fullmatch(r"[A-Za-z_]\w{0,63}", self._variable):
            raise table.error(
                "token_variable", "this must be the name of an environment variable, and not the token"
            )
        self._token = os.environ.get(self._variable, "").strip()
        if not re.fullmatch(r"[!-~]+", self._token):
            problem = (
                f"the environment variable {self._variable} "
                f"{'holds no token' if self._token else 'is not set'}"
            )
            raise table.error(
                "token_variable",
                f"{problem}; put a long-lived access token from your profile in Home Assistant there",
            )
        self._authority = str(table.path("ca_file")) if "ca_file" in table else None
        self._http = requests.Session()
        self._http.trust_env = False  # so that the token goes to no proxy
        self._http.headers["Authorization"] = f"Bearer {self._token}"

    def close(self) -> None:
        self._http.close()

    def scrubbed(self, text: object) -> str:
        return str(text).replace(self._token, "<token>")

    def _refused(self) -> Outage:
        return Outage(
            f"Home Assistant refused the token in {self._variable}; make a new one, as an administrator",
            "token_variable",
        )

    def _unreachable(self, error: BaseException) -> Outage:
        while error.__context__:
            error = error.__context__
        advice = (
            "if you signed it yourself, name your authority as ca_file"
            if isinstance(error, ssl.SSLCertVerificationError)
            else "check that it runs there"
        )
        return Outage(
            f"Home Assistant cannot be reached at {self.url} ({self.scrubbed(error)[:200]}); {advice}", "url"
        )

    def request(self, path: str, body: Any = None) -> Any:
        """A POST if there is a body. None for what does not exist."""
        try:
            answer = self._http.request(
                "GET" if body is None else "POST",
                f"{self.url}/api/{path}",
                json=body,
                timeout=self.timeout,
                allow_redirects=False,
                verify=self._authority or True,
            )
        except (requests.RequestException, OSError) as error:
            raise self._unreachable(error) from None
        if answer.status_code in (401, 403):
            raise self._refused()
        self.now = time.time()
        with suppress(KeyError, ValueError):
            self.now = parsedate_to_datetime(answer.headers["Date"]).timestamp()
        if answer.status_code == 404:
            return None
        if answer.status_code not in (200, 201):
            raise Outage(
                (
                    f"{self.url} answered {path} with {answer.status_code} "
                    f"({self.scrubbed(answer.text)[:100].strip()})"
                ),
                "url",
            )
        try:
            return json.loads(self.scrubbed(answer.text))
        except ValueError:
            raise Outage(
                f"{self.url} does not answer as Home Assistant does; give its address without a path", "url"
            ) from None

    def call(self, action: str, data: dict[str, Any], *, answers: bool = False) -> Any:
        found = self.request(f"services/{action.replace('.', '/')}" + "?return_response" * answers, data)
        if found is None or (answers and not isinstance(found, dict)):
            raise Outage(f"Home Assistant has no action {action}")
        return found.get("service_response") if answers else None

    def ask(self, *commands: dict[str, Any]) -> list[Any]:
        """The results of some commands of the WebSocket interface."""
        options: dict[str, Any] = {"open_timeout": self.timeout, "max_size": _LARGEST_ANSWER, "proxy": None}
        try:
            if self.url.startswith("https"):
                options["ssl"] = ssl.create_default_context(cafile=self._authority or requests.certs.where())
            with connect(f"ws{self.url[4:]}/api/websocket", **options) as socket:
                socket.recv(self.timeout)
                socket.send(json.dumps({"type": "auth", "access_token": self._token}))
                if json.loads(socket.recv(self.timeout))["type"] != "auth_ok":
                    raise self._refused()
                results = []
                for number, command in enumerate(commands, 1):
                    socket.send(json.dumps(command | {"id": number}))
                    if not (answer := json.loads(socket.recv(12 * self.timeout)))["success"]:
                        raise Outage(
                            f"Home Assistant refused {command['type']} "
                            f"({self.scrubbed(answer['error'])[:200]})"
                        )
                    results.append(answer["result"])
                return results
        except (WebSocketException, OSError, ValueError, KeyError, TypeError) as error:
            raise self._unreachable(error) from None


def _url(table: Table) -> str:
    text = table.text("url").strip().rstrip("/")
    try:
        parts = urlsplit(text)
        is_plain = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_plain = False
    if not is_plain or re.search(r"[@?#\s]", text):
        raise table.error(
            "url", 'write it like "http://homeassistant.local:8123", without a password or a token'
        )
    return parts.geturl()
