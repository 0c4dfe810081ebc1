"""The person or program behind a request."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stream_igmm.console.access.settings import LoginSettings

_NAME_CLAIMS = ("preferred_username", "email", "sub")


@dataclass(frozen=True)
class User:
    name: str
    """What is recorded with each verdict and decision."""
    may_view: bool = True
    may_decide: bool = True


def user_of(claims: Mapping[str, Any], settings: LoginSettings) -> User:
    """The user that a verified token describes. Whoever may decide may also view."""
    roles = _roles(claims, settings.roles_claim)
    decides = settings.decider_role in roles
    name = next(str(claims[claim]) for claim in _NAME_CLAIMS if claims.get(claim))
    return User(name, may_view=decides or settings.viewer_role in roles, may_decide=decides)


def _roles(claims: Mapping[str, Any], claim: str) -> list[Any]:
    """A claim's name may hold dots, as a URL does, or be a path such as `realm_access.roles`."""
    found: Any = claims
    for step in [claim] if claim in claims else claim.split("."):
        found = found.get(step) if isinstance(found, Mapping) else None
    return found if isinstance(found, list) else [found]
