"""The HTTP server. It runs a user's code on request, so it answers only the page that it served itself."""

import json
import re
import secrets
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from cosim.editor.boundary import Forbidden
from cosim.editor.bundling import STATIC, WEB
from cosim.editor.data_files import DataFiles
from cosim.editor.editor import Answer, Editor
from cosim.editor.running import RUN, Runs
from cosim.editor.uploads import LARGEST_UPLOAD, receive_file
from cosim.errors import InputError, SimulationError
from cosim.scenario.table import Origin, Table

HOST = "127.0.0.1"
LARGEST_REQUEST = 4 * 2**20  # bytes
_ASSETS = {"/editor.js": "text/javascript", "/editor.css": "text/css"}
_PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
)
_REPORT_POLICY = "sandbox allow-scripts allow-downloads; connect-src 'none'"  # it needs nothing of the editor


class EditorServer(ThreadingHTTPServer):
    allow_reuse_address = sys.platform != "win32"  # where that would let another program share the port
    editor: Editor
    runs: Runs
    data: DataFiles

    def __init__(self, port: int) -> None:
        super().__init__((HOST, port), _Handler)
        self.token = secrets.token_urlsafe(32)
        self.tickets: set[str] = set()
        self.hosts = {f"{name}:{self.server_port}" for name in (HOST, "localhost")}
        self.url = f"http://{HOST}:{self.server_port}/?token={self.token}"

    def invitation(self) -> str:
        """An address that leads to the page only once, as other users can read a browser's command line."""
        ticket = secrets.token_urlsafe(32)
        self.tickets.add(ticket)
        return self.url.replace(self.token, ticket)

    def calls(self) -> dict[str, Callable[[Table], Answer]]:
        editor, runs = self.editor, self.runs
        questions = (
            editor.state,
            editor.form,
            editor.study_form,
            editor.palette,
            editor.copy,
            editor.source,
            editor.picture,
        )
        changes = (editor.edit, editor.hold, editor.enter, editor.discard, editor.history)
        jobs = (runs.run, runs.study, runs.export, runs.stop, runs.status, runs.traces, runs.readings)
        files = (self.data.files, self.data.preview)
        return {f"/{call.__name__}": call for call in (*questions, *changes, *jobs, *files)}


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, text: str) -> None:
        self.status, self.text = status, text


class _Handler(BaseHTTPRequestHandler):
    server: EditorServer
    timeout = 60  # seconds of silence from the other side

    def log_message(self, format: str, *args: Any) -> None:
        """Addresses hold the token."""

    def do_GET(self) -> None:
        self._answer(self._get)

    def do_POST(self) -> None:
        self._answer(self._post)

    def _answer(self, respond: Callable[[str, dict[str, str]], None]) -> None:
        with suppress(ConnectionError, TimeoutError):
            try:
                address = urlsplit(self.path)
                query = dict(parse_qsl(address.query))
                self._require_own_page()
                token = query.get("token", "")
                if self._is_invited(token):
                    self._send(b"", "text/plain", {"Location": self.server.url}, HTTPStatus.SEE_OTHER)
                else:
                    self._require_token(token)
                    respond(address.path, query)
            except _Refusal as refusal:
                self._refuse(refusal.status, refusal.text)
            except (InputError, SimulationError) as error:
                self._refuse(
                    HTTPStatus.FORBIDDEN if isinstance(error, Forbidden) else HTTPStatus.BAD_REQUEST,
                    str(error),
                )
            except (ConnectionError, TimeoutError):
                raise
            except Exception as error:  # the text stays as it was, so the editor goes on
                traceback.print_exc()
                self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"the editor failed at this: {error!r}")

    def _require_own_page(self) -> None:
        host = self.headers.get("Host")
        if host not in self.server.hosts:
            raise _Refusal(HTTPStatus.FORBIDDEN, "the editor answers only at the address that it printed")
        if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise _Refusal(HTTPStatus.FORBIDDEN, "the editor answers only its own page")

    def _is_invited(self, token: str) -> bool:
        with suppress(KeyError):
            self.server.tickets.remove(token)
            return True
        return False

    def _require_token(self, token: str) -> None:
        if not secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            raise _Refusal(
                HTTPStatus.FORBIDDEN,
                "the token is missing or wrong; open the whole address that cosim edit printed",
            )

    def _get(self, path: str, query: dict[str, str]) -> None:
        if path == "/":
            page = (WEB / "index.html").read_text(encoding="utf-8").replace("TOKEN", self.server.token)
            self._send(page.encode(), "text/html")
        elif path in _ASSETS:
            self._send((STATIC / path[1:]).read_bytes(), _ASSETS[path])
        elif path == "/report":
            self._send(
                self.server.runs.report(query.get("of", RUN)).read_bytes(),
                "text/html",
                {"Content-Security-Policy": _REPORT_POLICY},
            )
        elif path == "/file":
            file = self.server.runs.file(query.get("of", ""), query.get("name", ""))
            saving = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name)}"}
            self._send(file.read_bytes(), "application/octet-stream", saving)
        else:
            raise _Refusal(HTTPStatus.NOT_FOUND, "there is no such page")

    def _post(self, path: str, query: dict[str, str]) -> None:
        if path == "/upload":
            folder = self.server.editor.documents.root.parent
            answer = {
                "name": receive_file(self.rfile, self._length(LARGEST_UPLOAD), query.get("name", ""), folder)
            }
        elif call := self.server.calls().get(path):
            try:
                values = json.loads(self.rfile.read(self._length(LARGEST_REQUEST)) or "{}")
                json.dumps(values, ensure_ascii=False).encode()  # which half of a surrogate pair fails
            except (ValueError, RecursionError):
                values = None
            if not isinstance(values, dict):
                raise _Refusal(HTTPStatus.BAD_REQUEST, "a request is an object in JSON")
            answer = call(Table(values, Origin("", Path())))
        else:
            raise _Refusal(HTTPStatus.NOT_FOUND, "there is no such request")
        self._send(json.dumps(answer, separators=(",", ":")).encode(), "application/json")

    def _length(self, most: int) -> int:
        given = self.headers.get("Content-Length", "0")
        if not re.fullmatch(r"[0-9]{1,18}", given):
            raise _Refusal(HTTPStatus.BAD_REQUEST, "the request's length is no number")
        if int(given) > most:
            raise _Refusal(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"this is over the limit of {most >> 20:,} MB"
            )
        return int(given)

    def _refuse(self, status: HTTPStatus, text: str) -> None:
        self._send(text.encode(errors="replace"), "text/plain", status=status)

    def _send(
        self,
        body: bytes,
        kind: str,
        headers: dict[str, str] | None = None,
        status: HTTPStatus = HTTPStatus.OK,
    ) -> None:
        self.send_response(status)
        usual = {
            "Content-Type": f"{kind}; charset=utf-8" if kind.startswith("text/") else kind,
            "Content-Length": str(len(body)),
            "Content-Security-Policy": _PAGE_POLICY,
            **{
                "Cache-Control": "no-store",
                "Referrer-Policy": "same-origin",
                "X-Content-Type-Options": "nosniff",
            },
        }
        for name, value in (usual | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
