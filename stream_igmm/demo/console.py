"""The demo with a console: an airline's history and a school's logs, while new flights land."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from stream_igmm.app.feedback import Feedback
from stream_igmm.app.ingest.destinations import ToStore
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.console.access.settings import Access
from stream_igmm.console.backend import Backend
from stream_igmm.console.pages import link
from stream_igmm.console.server import address_of, listen, serve
from stream_igmm.demo import airline, feed
from stream_igmm.demo.history import fly, make_history
from stream_igmm.follower import FeedStatus
from stream_igmm.store.database import open_store

_SECONDS_BETWEEN_FLIGHTS = 2.0
_LOGS, _FAULTS_IN_LOGS = 30, 0.06


def run_console_demo(access: Access, seed: int, stop: threading.Event, feedback: Feedback) -> None:
    """Serve until `stop` is set. Nothing is kept afterwards."""
    with (
        listen(access) as listener,
        TemporaryDirectory(prefix="stream-igmm-demo-") as folder,
        open_store(Path(folder, "demo.db")) as store,
        ThreadPoolExecutor(1) as thread,
    ):
        engine = make_history(store, seed, feedback)
        feed.ingest_logs(ToStore(engine), _LOGS, _FAULTS_IN_LOGS, seed, feedback)
        flying = thread.submit(_keep_flying, engine, seed, stop)
        for line in _introduction(address_of(listener, access)):
            feedback.early_result(line)
        try:
            backend = Backend(store, engine.fleet, partial(_status, flying))
            serve(backend, access, listener, stop)
        finally:
            stop.set()


def _keep_flying(engine: StoreEngine, seed: int, stop: threading.Event) -> None:
    random, weights = Random(seed), [plan.flights_a_day for plan in airline.FLEETS]
    while not stop.wait(_SECONDS_BETWEEN_FLIGHTS):
        [plan] = random.choices(airline.FLEETS, weights)
        fly(engine, plan, 0, [time.time()], seed)


def _status(flying: Future[None]) -> FeedStatus:
    return FeedStatus(
        alive=not flying.done(),
        problem=f"The simulation stopped: {flying.exception()}" if flying.done() else None,
        last_contact=datetime.now(UTC),
        behind=0,
        caught_up=True,
    )


def _introduction(address: str) -> list[str]:
    fleet, campaign = airline.PASSENGER.name, datetime.now(UTC).date() + timedelta(airline.CAMPAIGN)
    before_and_after = link(
        "/compare", fleet=fleet, a_until=campaign - timedelta(1), b_since=campaign
    )
    watch = link("/watch", fleet=fleet, watch=airline.WATCH)
    return [
        f"The console is at {address}. Ctrl-C stops it.",
        "All in it is simulated, and a new flight lands every few seconds. Things to try:",
        f"  Judge the open alerts:        {address}/alerts?verdict=open",
        f"  See a flying school's logs:   {address}/logs",
        f"  Review a new procedure:       {address}/patterns?fleet={airline.FREIGHTER.name}",
        f"  Go on teaching a watch:       {address}{watch}",
        f"  See a renewal, or try one:    {address}/model?fleet={fleet}",
        f"  Find who stands out:          {address}/trends?fleet={fleet}",
        f"  Measure a training campaign:  {address}{before_and_after}",
    ]
