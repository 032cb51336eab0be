"""The server of the feedback page. The page polls one small JSON state, so a slow browser holds up nothing."""

import json
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

from rolandic.errors import RolandicError
from rolandic.files import plain

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'"


class Page(ThreadingHTTPServer):
    """Serves the feedback page on 127.0.0.1 until it is closed. Port 0 takes any free one.

    Attributes:
        state: What the page shows; static/page.js lists the keys.
        opened: Whether the page has been asked for yet.
    """

    def __init__(self, port: int, **state: Any) -> None:
        self.state, self.opened = state, False
        self._thread = threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise RolandicError(f"Cannot serve the page on port {port}: {error}. Choose another --port.") from error
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self._thread.start()

    def show(self, **changes: Any) -> None:
        """Change part of the state."""
        self.state.update(changes)

    def server_close(self) -> None:
        """Stop serving, and free the port."""
        if self._thread.is_alive():
            self.shutdown()
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: Page
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 10

    def do_GET(self) -> None:
        hosts = [f"{name}:{self.server.server_port}" for name in ("127.0.0.1", "localhost")]
        host, origin = self.headers.get("Host"), self.headers.get("Origin")
        path = self.path.partition("?")[0]
        if host not in hosts or origin not in (None, f"http://{host}"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path == "/state":
            self._send(json.dumps(plain(self.server.state.copy())).encode(), "application/json")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send((files("rolandic.live") / "static" / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, kind: str) -> None:
        self.server.opened = True
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
