"""Puts the routes, the checks on access and the handling of errors together, and runs them."""

import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.middleware.sessions import SessionMiddleware

import stream_igmm
from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import Feedback
from stream_igmm.app.models.auto_renewal import AutoRenewal, SourceOf
from stream_igmm.app.models.sources import LiveFleet, signed
from stream_igmm.app.queries.watches import get_ready
from stream_igmm.app.store import RecordedModel, expire_vectors, following, sketch_all
from stream_igmm.app.store_engine import own_engine, ticking
from stream_igmm.console import probes
from stream_igmm.console.access.guard import SECURITY_HEADERS, LoginGuard, LoopbackGuard
from stream_igmm.console.access.login import Login, User
from stream_igmm.console.access.settings import Access, LoginSettings
from stream_igmm.console.backend import Backend
from stream_igmm.console.pages import note_marker
from stream_igmm.console.problems import EXPECTED, answer_problem
from stream_igmm.console.routes import SECTIONS
from stream_igmm.errors import InputError
from stream_igmm.store.database import Store, StoreUnavailable, open_store
from stream_igmm.store.own_engine import has_own_engine
from stream_igmm.wire.framing import Translate

API = "/api/v1"
_MOST_PARAMETERS = 200
_MOST_VALUES = 250_000

_SECONDS_FOR_A_DECISION = 20.0
"""After these, the page says that the decision is queued."""
_SECONDS_TO_STOP = 3
_SECONDS_TO_CATCH_UP = 10


def create_app(backend: Backend, login: LoginSettings | None = None) -> FastAPI:
    # FastAPI's own pages about the API load their scripts from another host, so /docs is ours.
    app = FastAPI(
        title="stream-igmm console",
        version=str(stream_igmm.__version__),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend, app.state.has_login = backend, login is not None
    app.state.metrics = probes.Metrics(backend)
    for section in SECTIONS:
        app.include_router(section.api, prefix=API)
        app.include_router(
            section.pages, include_in_schema=False, dependencies=[Depends(note_marker)]
        )
    app.include_router(probes.routes, include_in_schema=False)
    app.mount(
        "/static",
        StaticFiles(packages=[(f"stream_igmm.{each}", "static") for each in ("console", "charts")]),
    )
    for kind in EXPECTED:
        app.add_exception_handler(kind, answer_problem)

    if login is None:
        _guard_with(app, LoopbackGuard(User(signed().by or "local user")))
    else:
        provider = Login(login)
        app.include_router(provider.routes())
        _guard_with(app, LoginGuard(provider))
        # The key lives as long as the process, so there is none to keep secret or to rotate.
        app.add_middleware(
            SessionMiddleware,
            secret_key=secrets.token_urlsafe(32),
            session_cookie="igmm-login",
            max_age=None,
            https_only=login.origin.startswith("https:"),
        )
    return app


def _guard_with(app: FastAPI, guard: LoopbackGuard | LoginGuard) -> None:
    """As middleware, so that no route, present or future, can be left open by mistake."""

    @app.middleware("http")
    async def guarded(
        request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        started = time.perf_counter()
        try:
            request.scope["query_string"] = _without_blanks(request.scope["query_string"])
            request.state.user = await guard.admit(request)
            if request.method == "POST":
                _check_size(await request.body())
            response = await answer(request)
        except Exception as error:
            response = answer_problem(request, error)
        is_file = request.scope["path"].startswith("/static/")
        response.headers.update(SECURITY_HEADERS)
        response.headers["Cache-Control"] = "no-cache" if is_file else "no-store"
        route = getattr(request.scope.get("route"), "name", None) or "other"
        requests = app.state.metrics.requests.labels(route, response.status_code)
        requests.observe(time.perf_counter() - started)
        return response


def _without_blanks(query: bytes) -> bytes:
    """A form sends its empty fields too, and they mean "any"."""
    if query.count(b"&") >= _MOST_PARAMETERS:
        raise HTTPException(
            HTTPStatus.BAD_REQUEST, f"An address may have {_MOST_PARAMETERS} parameters at most."
        )
    return urlencode(parse_qsl(query.decode(errors="replace"))).encode()


def _check_size(body: bytes) -> None:
    """Counts the marks that start a value, since parsed JSON can take thirty times its bytes."""
    if sum(map(body.count, b",[{")) > _MOST_VALUES:
        raise HTTPException(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"A request may hold {_MOST_VALUES:,} values at most. Send them in parts.",
        )


def serve_deployment(
    location: str,
    deployment: Deployment,
    access: Access,
    stop: threading.Event,
    *,
    registry: Translate | None = None,
    keep_vectors_days: float | None = None,
    auto_renew: bool = False,
    feedback: Feedback,
) -> None:
    """Serve the store at `location`, and follow Kafka into it unless it runs its own engine."""
    days = keep_vectors_days
    with listen(access) as listener, open_store(location) as store:
        welcome = f"The console is at {address_of(listener, access)}"
        renewing = partial(_renewing, auto_renew, store, feedback)
        if not own_engine(store, deployment):
            live = partial(LiveFleet, deployment, wait=_SECONDS_FOR_A_DECISION)
            with following(store, deployment, registry=registry, keep_vectors_days=days) as feed:
                backend = Backend(store, live, feed.status, lambda name, n: live(name).snapshot(n))
                feedback.early_result(welcome)
                # A console may be started on a new store before the first `ingest --store` is.
                with renewing(live):
                    serve(backend, access, listener.dup(), stop, partial(_has_got_an_engine, store))
        if not stop.is_set() and (engine := own_engine(store, deployment)):
            with ticking(engine, days), renewing(engine.fleet):
                feedback.early_result(welcome)
                serve(Backend(store, engine.fleet, own_engine=True), access, listener, stop)


def _renewing(
    wanted: bool, store: Store, feedback: Feedback, source_of: SourceOf
) -> AbstractContextManager[None]:
    return AutoRenewal(store, source_of, feedback).running() if wanted else nullcontext()


def _has_got_an_engine(store: Store) -> bool:
    try:
        return has_own_engine(store)
    except StoreUnavailable:
        return False


def serve_backtest(
    location: str,
    model_file: Path,
    access: Access,
    stop: threading.Event,
    *,
    keep_vectors_days: float | None = None,
    auto_renew: bool = False,
    feedback: Feedback,
) -> None:
    """Serve the store that a backtest filled, with no Kafka."""
    with listen(access) as listener, open_store(location, create=False) as store:
        model = RecordedModel(store, model_file, feedback)
        if keep_vectors_days is not None:
            expire_vectors(store, keep_vectors_days)
        feedback.early_result(f"The console is at {address_of(listener, access)}")
        with _renewing(auto_renew, store, feedback, model.of_fleet):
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


def serve(
    backend: Backend,
    access: Access,
    listener: socket.socket,
    stop: threading.Event,
    is_over: Callable[[], bool] = lambda: False,
) -> None:
    """Answer requests until `stop` is set, or `is_over` says so."""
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
        while not (stop.wait(1.0) or is_over()):
            pass
        server.should_exit = True

    threading.Thread(target=stop_when_told, daemon=True).start()
    with ThreadPoolExecutor(1) as thread:
        # After an upgrade, stored flights lack what watches learn from. A large store goes on
        # catching up while it is served.
        catching_up = thread.submit(sketch_all, backend.store, lambda: server.should_exit)
        wait([catching_up], _SECONDS_TO_CATCH_UP)
        thread.submit(get_ready, backend.store)
        server.run([listener])
