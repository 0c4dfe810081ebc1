"""What the routes work on: the store, the feed that fills it, and where the models are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated

from fastapi import Depends, Request

from stream_igmm.app.models.sources import Changeable
from stream_igmm.app.models.trials import Trials
from stream_igmm.console.access.login import User
from stream_igmm.console.wording import moment, sentence
from stream_igmm.engine import FleetModel
from stream_igmm.follower import FeedStatus
from stream_igmm.formatting import counted
from stream_igmm.store.database import Store

_FAR_BEHIND = 2000
"""Messages. Fewer than these are stored within a second or so."""


@dataclass(frozen=True)
class Backend:
    store: Store
    model_of: Callable[[str], Changeable]
    """Where a decision about a fleet goes."""
    feed: Callable[[], FeedStatus] | None = None
    """None if no new flights arrive, as with the store of a backtest."""
    snapshot: Callable[[str, int], FleetModel] | None = None
    """Fetches a version of a fleet's model that the store has not kept."""
    own_engine: bool = False
    """Whether `ingest --store` fills the store."""
    trials: Trials = field(default_factory=Trials)


class FeedState(StrEnum):
    LIVE = "live"
    CONNECTING = "connecting"
    BEHIND = "behind"
    LOST = "lost"
    LOGS = "logs"
    NONE = "none"


@dataclass(frozen=True)
class Feed:
    state: FeedState
    label: str
    warning: str = ""
    """Empty unless what the pages show may be out of date or incomplete."""


def describe_feed(backend: Backend) -> Feed:
    """Every page shows this, since silence looks like good news."""
    if backend.own_engine:
        return Feed(FeedState.LOGS, "Fed by logs")
    if backend.feed is None:
        return Feed(FeedState.NONE, "No live feed")
    status = backend.feed()
    cause = sentence(status.problem or "")
    if status.last_contact is None:
        warning = f"Not connected to Kafka yet, so new alerts are not shown. {cause}"
        return Feed(FeedState.CONNECTING, "Not connected", warning.strip())
    if not status.alive:
        since = moment(status.last_contact)
        warning = f"The feed is lost, so new alerts may be missing. Last contact: {since} UTC."
        return Feed(FeedState.LOST, "Feed lost", f"{warning} {cause}")
    if (behind := status.behind or 0) > _FAR_BEHIND:
        warning = f"Catching up with Kafka: {counted(behind, 'message')} to go."
        return Feed(FeedState.BEHIND, "Catching up", warning)
    return Feed(FeedState.LIVE, "Live", " ".join(_gaps(status)))


def _gaps(status: FeedStatus) -> Iterator[str]:
    if status.missed:
        lost = counted(status.missed, "message")
        yield f"Kafka deleted about {lost} before the console read them, so its record has a gap."
    if status.skipped:
        lost = counted(status.skipped, "message")
        yield f"The console skipped {lost} that it could not unpack, so its record has a gap."
    for topic in status.replaced:
        yield (
            f"The topic {topic} was made again, and is read from its start. "
            "Anything that the old one held unread is missing."
        )


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


async def _store(request: Request) -> Store:
    return (await _backend(request)).store


async def _user(request: Request) -> User:
    user: User = request.state.user
    return user


TheBackend = Annotated[Backend, Depends(_backend)]
TheStore = Annotated[Store, Depends(_store)]
TheUser = Annotated[User, Depends(_user)]
