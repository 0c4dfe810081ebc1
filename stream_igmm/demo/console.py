"""The demo with a console: months of history, while new flights land."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from stream_igmm.app.feedback import Feedback
from stream_igmm.console.access.settings import Access
from stream_igmm.console.backend import Backend
from stream_igmm.console.pages import link
from stream_igmm.console.server import address_of, listen, serve
from stream_igmm.demo import airline
from stream_igmm.demo.history import RunningFleet, make_history
from stream_igmm.follower import FeedStatus
from stream_igmm.store.database import open_store

_SECONDS_BETWEEN_FLIGHTS = 2.0


def run_console_demo(access: Access, seed: int, stop: threading.Event, feedback: Feedback) -> None:
    """Serve until `stop` is set. Nothing is kept afterwards."""
    with (
        listen(access) as listener,
        TemporaryDirectory(prefix="stream-igmm-demo-") as folder,
        open_store(Path(folder, "demo.db")) as store,
        ThreadPoolExecutor(1) as thread,
    ):
        fleets = make_history(store, seed, feedback)
        flying = thread.submit(_keep_flying, list(fleets.values()), seed, stop)
        for line in _introduction(address_of(listener, access)):
            feedback.early_result(line)
        try:
            backend = Backend(store, fleets.__getitem__, partial(_status, flying))
            serve(backend, access, listener, stop)
        finally:
            stop.set()


def _keep_flying(fleets: list[RunningFleet], seed: int, stop: threading.Event) -> None:
    random, weights = Random(seed), [fleet.plan.flights_a_day for fleet in fleets]
    while not stop.wait(_SECONDS_BETWEEN_FLIGHTS):
        [fleet] = random.choices(fleets, weights)
        fleet.fly(0, [time.time()])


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
        f"  Review a new procedure:       {address}/patterns?fleet={airline.FREIGHTER.name}",
        f"  Go on teaching a watch:       {address}{watch}",
        f"  Find who stands out:          {address}/trends?fleet={fleet}",
        f"  Measure a training campaign:  {address}{before_and_after}",
    ]
