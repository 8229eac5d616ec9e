"""The local server. It takes values and names from its own page, and nothing else from anyone."""

import hmac
import json
import math
import secrets
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs, urlsplit

from .._models import explain
from ..blocks._base import DriveblocksError, ParameterError, for_json
from .controls import describe_block
from .page import live_page, saved_page
from .samples import packed
from .session import Session

_LOOPBACK = "127.0.0.1"
_LARGEST_REQUEST = 1 << 20  # bytes
_PATIENCE = 20.0  # s for which a page's question about news stays open

Pieces = Sequence[bytes | memoryview]


def _field(request: Mapping[str, Any], name: str, *kinds: type) -> Any:
    if type(request.get(name)) not in kinds:
        raise ParameterError(f"The request has no fitting {name!r}.")
    return request.get(name)


def _names(request: Mapping[str, Any]) -> list[str]:
    return [name for name in _field(request, "names", list) if isinstance(name, str)]


def _window(request: Mapping[str, Any]) -> tuple[float, float] | None:
    if request.get("start") is None:
        return None
    start, end = (float(_field(request, name, int, float)) for name in ("start", "end"))
    if not 0 <= start < end < math.inf:
        raise ParameterError("A window is a start and a later end.")
    return start, end


_ANSWERS: dict[str, Callable[[Session, Mapping[str, Any]], Any]] = {
    "state": lambda s, r: s.state(_field(r, "after", int), _PATIENCE),
    "level": lambda s, r: s.drawings.level(s.edits.diagram, _field(r, "path", str)),
    "block": lambda s, r: describe_block(s.edits, _field(r, "path", str)),
    "python": lambda s, r: s.edits.as_python(),
    "tuning": lambda s, r: s.edits.as_tuning(),
    "page": lambda s, r: saved_page(s, _field(r, "panels", list)),
    "set": lambda s, r: s.set_value(_field(r, "path", str), r.get("value")),
    "reset": lambda s, r: s.reset(_field(r, "path", str, type(None))),
    "swap": lambda s, r: s.swap(_field(r, "name", str)),
    "stop": lambda s, r: s.set_stop(_field(r, "stop", int, float)),
    "show": lambda s, r: s.show(_names(r), _window(r)),
    "pin": lambda s, r: s.pin(),
    "unpin": lambda s, r: s.unpin(_field(r, "slot", int)),
}


class Server(socketserver.ThreadingTCPServer):
    """Serves one session on the loopback address, on a free port unless one is given."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let another program take the port

    def __init__(self, session: Session, port: int = 0) -> None:
        self.page = live_page().encode()
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            raise ParameterError(f"Cannot listen on port {port}: {error}. Choose another, or none.") from None
        self.session, self.token = session, secrets.token_urlsafe(24)
        self.hosts = [f"{name}:{self.server_address[1]}" for name in (_LOOPBACK, "localhost")]
        self.url = f"http://{self.hosts[0]}/?token={self.token}"
        threading.Thread(target=self.serve_forever, args=(0.05,), name="driveblocks view", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self.session.close()
        self.token = secrets.token_urlsafe(24)  # connections that are still open get no more

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a page that was closed is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True  # it would add 40 ms to each answer

    def log_message(self, format: str, *args: Any) -> None:
        """The token is in the address, and belongs in no log."""

    def _is_own(self, token: str) -> bool:
        """The host's name keeps out a site that has pointed its own name at the loopback address."""
        host = self.headers.get("Host")
        return (
            host in self.server.hosts
            and self.headers.get("Origin") in (None, f"http://{host}")
            and hmac.compare_digest(token.encode(errors="replace"), self.server.token.encode())
        )

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if not self._is_own(parse_qs(address.query).get("token", [""])[0]):
            self._refuse(HTTPStatus.FORBIDDEN, "Open the whole address that was printed, with its token.")
        elif address.path != "/":
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        else:
            self._send(HTTPStatus.OK, "text/html; charset=utf-8", [self.server.page])

    def do_POST(self) -> None:
        verb, length = self.path.removeprefix("/"), self.headers.get("Content-Length", "")
        if not self._is_own(self.headers.get("X-Token", "")):
            self._refuse(HTTPStatus.FORBIDDEN, "This request is not from the page.")
        elif verb not in (*_ANSWERS, "samples"):
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such request.")
        elif not (length.isdecimal() and len(length) < 10 and int(length) <= _LARGEST_REQUEST):
            self._refuse(HTTPStatus.BAD_REQUEST, "The request is too long, or does not give its length.")
        else:
            self._answer(verb, self.rfile.read(int(length)))

    def _answer(self, verb: str, body: bytes) -> None:
        session = self.server.session
        try:
            request = _parsed(body)
            if verb == "samples":
                signals = session.signals(_field(request, "number", int), _names(request))
                kind, pieces = "application/octet-stream", packed(signals)
            else:
                answer = json.dumps(for_json(_ANSWERS[verb](session, request)))
                kind, pieces = "application/json", [answer.encode()]
        except Exception as error:  # a user's `caption` may raise anything, and the page goes on
            status = HTTPStatus.BAD_REQUEST if isinstance(error, DriveblocksError) else HTTPStatus.INTERNAL_SERVER_ERROR
            self._refuse(status, explain(error))
        else:
            self._send(HTTPStatus.OK, kind, pieces)

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        self.close_connection = True  # its body may be unread
        self._send(status, "text/plain; charset=utf-8", [message.encode(errors="replace")])

    def _send(self, status: HTTPStatus, kind: str, pieces: Pieces) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(sum(map(len, pieces))))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Referrer-Policy", "same-origin")
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        for piece in pieces:
            self.wfile.write(piece)


def _parsed(body: bytes) -> Mapping[str, Any]:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise ParameterError("A request is a JSON object.")
    return request
