"""What the routes work on: the store, the feed that fills it, and where the models are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from stream_igmm.app.models.sources import Changeable
from stream_igmm.app.store import FeedStatus, Store
from stream_igmm.console.access.users import User
from stream_igmm.engine import FleetModel


@dataclass(frozen=True)
class Backend:
    store: Store
    model_of: Callable[[str], Changeable]
    """Where a decision about a fleet goes."""
    feed: Callable[[], FeedStatus] | None = None
    """None if no new flights arrive, as with the store of a backtest."""
    snapshot: Callable[[str, int], FleetModel] | None = None
    """Fetches a version of a fleet's model that the store has not kept."""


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
