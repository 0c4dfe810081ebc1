"""Renders a page, and makes its links.

All values are escaped, and the browser runs no script but our own files. Fleets and flights go in
a link's query, since their names may hold `/`.
"""

from collections.abc import Mapping
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, unquote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse

from stream_igmm.charts.html import environment
from stream_igmm.console import wording
from stream_igmm.console.backend import TheStore, describe_feed
from stream_igmm.errors import InputError
from stream_igmm.formatting import as_text
from stream_igmm.store.queries.activity import change_marker
from stream_igmm.store.queries.population import fleet_names

_TEMPLATES = environment("stream_igmm.console")


def link(path: str, **query: object) -> str:
    """A list gives its name several values, and None leaves it out."""
    pairs = [
        (name, str(each))
        for name, value in query.items()
        for each in (value if isinstance(value, list | tuple) else [value])
        if each is not None
    ]
    return f"{path}?{urlencode(pairs)}" if pairs else path


def changed(request: Request, path: str | None = None, /, **changes: object) -> str:
    """The request's own address with some changes, and from the first page of results."""
    query = {name: request.query_params.getlist(name) for name in request.query_params}
    return link(path or quote(request.scope["path"]), **{**query, "cursor": None, **changes})


def alert_path(alert_id: str) -> str:
    return f"/alerts/{quote(alert_id, safe='')}"


def alert_anchor(alert_id: str) -> str:
    """The id of an alert's row or card, which is also fit for the fragment of an address."""
    return f"alert-{quote(alert_id, safe='')}"


def write_condition(field: str, value: str) -> str:
    """A condition on `meta` as one word, such as `tail=B-KQA`."""
    return f"{field.replace('%', '%25').replace('=', '%3D')}={value}"


def read_condition(condition: str) -> tuple[str, str]:
    field, equals, value = condition.partition("=")
    if not equals:
        raise InputError(f"write a condition on meta as FIELD=VALUE, not as {condition!r}.")
    return unquote(field), value


_TEMPLATES.filters |= {
    "ago": wording.ago,
    "day": wording.day,
    "label": wording.label,
    "length_of_time": wording.length_of_time,
    "moment": wording.moment,
    "number": wording.number,
    "points": wording.points,
    "text": as_text,
    "thousands": "{:,}".format,
}
_TEMPLATES.globals |= {
    "alert_anchor": alert_anchor,
    "alert_path": alert_path,
    "condition": write_condition,
    "link": link,
    "pairs": wording.pairs,
    "pattern_label": wording.pattern_label,
    "told_apart": wording.told_apart,
}


def note_marker(request: Request, store: TheStore) -> None:
    """A dependency of every page. It runs first, so a change during rendering is not missed."""
    request.state.marker = change_marker(store)


def page(request: Request, template: str, /, **values: Any) -> HTMLResponse:
    """A page in the console's frame, with the menu of fleets."""
    return render(
        request, template, {"fleets": fleet_names(request.app.state.backend.store)} | values
    )


def render(
    request: Request, template: str, values: Mapping[str, Any], status: int = HTTPStatus.OK
) -> HTMLResponse:
    """Needs neither the store nor a user, so that it can also show why either is missing."""
    user = getattr(request.state, "user", None)
    shared = {
        "query": request.query_params,
        "here": partial(changed, request),
        "user": user,
        "marker": getattr(request.state, "marker", ""),
        "mistake": getattr(request.state, "mistake", None),
        "has_login": request.app.state.has_login,
        "theme": request.cookies.get("igmm-theme"),
        "fleet": None,
        "fleets": (),
        "feed": describe_feed(request.app.state.backend) if user else None,
    }
    return HTMLResponse(_TEMPLATES.get_template(template).render(shared | dict(values)), status)
