"""/metrics, /healthz and /readyz, on one port."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from stream_igmm.errors import InputError

# Longer than any one call to Kafka that the loop waits for, so a slow commit is not a stall.
PATIENCE = 120.0

_Page = Callable[[], tuple[bool, bytes]]


class Health:
    """What the serving loop says about itself. Updates run on other threads and don't stall it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.ready = False
        self._clock = clock
        self._last_beat = clock()

    def beat(self) -> None:
        """Record that the loop came round, with or without flights."""
        self._last_beat = self._clock()

    def silence(self) -> float:
        return self._clock() - self._last_beat

    def liveness(self) -> tuple[bool, bytes]:
        if self.silence() > PATIENCE:
            return False, f"no progress for {self.silence():.0f} s\n".encode()
        return True, b"ok\n"

    def readiness(self) -> tuple[bool, bytes]:
        if not self.ready:
            return False, b"joining the group or restoring state\n"
        return self.liveness()


@contextmanager
def endpoints(host: str, port: int, registry: CollectorRegistry, health: Health) -> Iterator[int]:
    """Serve the three pages from a thread, and yield the port in use."""
    gauge = partial(Gauge, namespace="stream_igmm", registry=registry)
    gauge("ready", "1 when /readyz passes.").set_function(lambda: health.readiness()[0])
    gauge("loop_silence_seconds", "Time since the loop came round.").set_function(health.silence)
    pages: dict[str, _Page] = {
        "/metrics": lambda: (True, generate_latest(registry)),
        "/healthz": health.liveness,
        "/readyz": health.readiness,
    }
    try:
        server = ThreadingHTTPServer((host, port), partial(_Handler, pages))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot serve metrics on {host}:{port}: {error}. Choose another --metrics-port."
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def __init__(self, pages: dict[str, _Page], *request: Any) -> None:
        self._pages = pages
        super().__init__(*request)

    def do_GET(self) -> None:
        page = self._pages.get(urlsplit(self.path).path)
        if page is None:
            self._answer(HTTPStatus.NOT_FOUND, f"try {', '.join(self._pages)}\n".encode())
        else:
            ok, body = page()
            self._answer(HTTPStatus.OK if ok else HTTPStatus.SERVICE_UNAVAILABLE, body)

    def _answer(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A probe every few seconds would drown the service's own log."""
