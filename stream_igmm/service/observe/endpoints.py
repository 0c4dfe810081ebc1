"""/metrics, /healthz and /readyz, on one port.

Slow or idle clients must neither delay a probe nor use up the threads and file descriptors that
the service needs. So one thread serves all connections, and when there are too many, the oldest is
closed. The HTTP servers of the standard library and of prometheus-client start a thread for each.
"""

import asyncio
import re
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http import HTTPStatus

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream_igmm.errors import InputError
from stream_igmm.service.observe.health import Health

MOST_CONNECTIONS = 128
_ACCEPTED_AT_ONCE = 16
_CONNECTION_SECONDS = 30.0
_LONGEST_REQUEST = 32 << 10
_REQUEST_LINE = re.compile(rb"(\S+) (?:https?://[^/\s]*)?(/[^?\s]*)\S* HTTP/1\.[01]\r?\n")


@contextmanager
def endpoints(host: str, port: int, registry: CollectorRegistry, health: Health) -> Iterator[int]:
    """Serve the three pages from a thread, and yield the port in use."""
    with _listen(host, port) as listener, ThreadPoolExecutor(1, "scrape") as scraper:
        registry.register(_HealthGauges(health))
        bound, stop = listener.getsockname()[1], threading.Event()
        serving = _Server(registry, health, scraper).run(listener, stop)
        thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
        thread.start()
        try:
            yield bound
        finally:
            stop.set()
            thread.join()


def _listen(host: str, port: int) -> socket.socket:
    address = host.removeprefix("[").removesuffix("]")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family, dualstack_ipv6=address == "::")
    except (OSError, OverflowError, TypeError, ValueError) as error:
        raise InputError(
            f"cannot serve metrics on {host}:{port}: {error}. Check --metrics-host, or choose "
            "another --metrics-port."
        ) from error


class _Server:
    def __init__(
        self, registry: CollectorRegistry, health: Health, scraper: ThreadPoolExecutor
    ) -> None:
        self._registry, self._scraper = registry, scraper
        self._probes = {b"/healthz": health.liveness, b"/readyz": health.readiness}
        self._connections: list[asyncio.StreamWriter] = []

    async def run(self, listener: socket.socket, stop: threading.Event) -> None:
        server = await asyncio.start_server(
            self._connected, sock=listener, limit=_LONGEST_REQUEST, backlog=_ACCEPTED_AT_ONCE
        )
        # asyncio uses its backlog for the kernel's queue too, where a long one costs us nothing.
        listener.listen(socket.SOMAXCONN)
        while not stop.is_set():
            await asyncio.sleep(0.1)
        server.close()

    async def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections.append(writer)
        if len(self._connections) > MOST_CONNECTIONS:
            self._connections.pop(0).transport.abort()
        with suppress(OSError, asyncio.CancelledError):
            async with asyncio.timeout(_CONNECTION_SECONDS):
                writer.write(await self._respond(reader))
                writer.close()
                await writer.wait_closed()
        if writer in self._connections:
            self._connections.remove(writer)
            writer.transport.abort()

    async def _respond(self, reader: asyncio.StreamReader) -> bytes:
        try:
            request = _REQUEST_LINE.fullmatch(await reader.readline())
            while request and (await reader.readline()).strip():
                pass  # No header changes the answer.
        except ValueError:  # A line is too long.
            request = None
        if request is None:
            return b"".join(_response(HTTPStatus.BAD_REQUEST, b"not an HTTP/1 request\n"))
        method, path = request.groups()
        head, body = _response(*await self._page(method, path))
        return head if method == b"HEAD" else head + body

    async def _page(self, method: bytes, path: bytes) -> tuple[HTTPStatus, bytes]:
        if method not in (b"GET", b"HEAD"):
            return HTTPStatus.METHOD_NOT_ALLOWED, b"use GET or HEAD\n"
        if path == b"/metrics":
            # With many fleets this takes a while, and a probe must not wait for it.
            scrape = self._scraper.submit(generate_latest, self._registry)
            return HTTPStatus.OK, await asyncio.wrap_future(scrape)
        if path not in self._probes:
            return HTTPStatus.NOT_FOUND, b"try /metrics, /healthz, /readyz\n"
        passes, text = self._probes[path]()
        return HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE, text


def _response(status: HTTPStatus, body: bytes) -> tuple[bytes, bytes]:
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\n"
        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        f"Content-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode(), body


class _HealthGauges(Collector):
    def __init__(self, health: Health) -> None:
        self._health = health

    def collect(self) -> Iterator[GaugeMetricFamily]:
        health = self._health
        yield GaugeMetricFamily(
            "stream_igmm_ready", "1 when /readyz passes.", float(health.readiness()[0])
        )
        yield GaugeMetricFamily(
            "stream_igmm_loop_silence_seconds", "Time since the loop came round.", health.silence()
        )
        if stalls := health.stalls():
            stalled = GaugeMetricFamily(
                "stream_igmm_partition_stalled_seconds",
                "How long the partition has had work and has committed nothing.",
                labels=["partition"],
            )
            for partition, stall in stalls.items():
                stalled.add_metric([str(partition)], stall.seconds)
            yield stalled
