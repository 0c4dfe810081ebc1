"""What every decision about a pattern or a model has in common."""

from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated

import structlog
from fastapi import Depends, HTTPException, Response
from pydantic import Field

from stream_igmm.app.models.changes import signed
from stream_igmm.app.models.sources import Applied, ChangeResult
from stream_igmm.app.queries.versions import stored_model
from stream_igmm.console.backend import TheBackend, TheUser
from stream_igmm.console.feed import FeedState, describe_feed
from stream_igmm.console.routes.parameters import Body


class Decision(Body):
    fleet: str
    lineage: str = Field(
        min_length=1, description="The fit that was looked at. After a refit, this is refused."
    )
    reason: str = Field(pattern=r"\S", description="For the decision log.")


@dataclass(frozen=True)
class Decided:
    message: str
    version: int | None
    """None, with status 202, if no service answered in time and the decision is queued."""


@dataclass(frozen=True)
class Decider:
    """Signs a decision with the user's name, and makes it as the command line does."""

    backend: TheBackend
    user: TheUser
    response: Response

    def decide(
        self, decision: Decision, change: Callable[..., ChangeResult], *arguments: object
    ) -> Decided:
        """`change` is a function of `app.models.changes`, and `arguments` follow its target."""
        stored_model(self.backend.store, decision.fleet)  # Refuses a fleet that has no model.
        if describe_feed(self.backend).state in (FeedState.LOST, FeedState.CONNECTING):
            raise HTTPException(
                HTTPStatus.SERVICE_UNAVAILABLE,
                "Nothing was decided: decisions travel through Kafka, and the feed is lost. "
                "Try again once it is back.",
            )
        signature = signed(self.user.name, decision.reason, decision.lineage)
        result = change(self.backend.model_of(decision.fleet), *arguments, signature=signature)
        structlog.get_logger().info("decided", by=self.user.name, outcome=result.message)
        if isinstance(result, Applied):
            return Decided(result.message, result.version)
        self.response.status_code = HTTPStatus.ACCEPTED
        return Decided(result.message, None)


TheDecider = Annotated[Decider, Depends()]
