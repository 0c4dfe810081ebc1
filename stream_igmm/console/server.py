"""Running the console."""

import socket
import threading
from functools import partial
from pathlib import Path

import uvicorn

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import Feedback
from stream_igmm.app.models.sources import LiveFleet
from stream_igmm.app.recorded_model import RecordedModel
from stream_igmm.app.store import expire_vectors, following, open_store
from stream_igmm.console.access.settings import Access
from stream_igmm.console.backend import Backend
from stream_igmm.console.web import create_app
from stream_igmm.errors import InputError
from stream_igmm.wire.flights import Translate

_SECONDS_FOR_A_DECISION = 20.0
"""After these, the page says that the decision is queued."""
_SECONDS_TO_STOP = 3


def serve_deployment(
    location: str,
    deployment: Deployment,
    access: Access,
    stop: threading.Event,
    *,
    registry: Translate | None = None,
    keep_vectors_days: float | None = None,
    feedback: Feedback,
) -> None:
    """Follow Kafka into the store at `location`, and serve that."""
    live = partial(LiveFleet, deployment, wait=_SECONDS_FOR_A_DECISION)
    with (
        listen(access) as listener,
        open_store(location) as store,
        following(
            store, deployment, registry=registry, keep_vectors_days=keep_vectors_days
        ) as feed,
    ):
        backend = Backend(store, live, feed.status, lambda fleet, n: live(fleet).snapshot(n))
        feedback.early_result(f"The console is at {address_of(listener, access)}")
        serve(backend, access, listener, stop)


def serve_backtest(
    location: str,
    model_file: Path,
    access: Access,
    stop: threading.Event,
    *,
    keep_vectors_days: float | None = None,
    feedback: Feedback,
) -> None:
    """Serve the store that a backtest filled, with no Kafka."""
    with listen(access) as listener, open_store(location, create=False) as store:
        model = RecordedModel(store, model_file, feedback)
        if keep_vectors_days is not None:
            expire_vectors(store, keep_vectors_days)
        feedback.early_result(f"The console is at {address_of(listener, access)}")
        serve(Backend(store, model.of_fleet), access, listener, stop)


def listen(access: Access) -> socket.socket:
    """Take the port before any slow work, so that a mistake is reported at once."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        listener = socket.create_server((access.host, access.port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(
            f"cannot listen on {access.host}:{access.port}: {error}. Choose another --port."
        ) from None
    # Connections inherit this. Without it a page's body waits 40 ms for its headers' ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket, access: Access) -> str:
    if access.login:
        return access.login.origin
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(backend: Backend, access: Access, listener: socket.socket, stop: threading.Event) -> None:
    """Answer requests until `stop` is set."""
    config = uvicorn.Config(
        create_app(backend, access.login),
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=_SECONDS_TO_STOP,
    )
    server = uvicorn.Server(config)

    def stop_when_told() -> None:
        stop.wait()
        server.should_exit = True

    threading.Thread(target=stop_when_told, daemon=True).start()
    server.run([listener])
