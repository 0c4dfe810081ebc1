"""/healthz, /readyz and /metrics."""

from http import HTTPStatus

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stream_igmm.console.backend import TheBackend

routes = APIRouter()


@routes.get("/healthz")
async def healthz() -> Response:
    """A restart would mend neither Kafka nor the database, so this asks neither."""
    return PlainTextResponse("ok\n")


@routes.get("/readyz")
def readyz(backend: TheBackend) -> Response:
    """Passes while Kafka is away, since people must be able to open the page that says so."""
    if not backend.store.ping():
        return PlainTextResponse("the database does not answer\n", HTTPStatus.SERVICE_UNAVAILABLE)
    return PlainTextResponse("ok\n")


@routes.get("/metrics")
def metrics(request: Request) -> Response:
    registry = request.app.state.metrics.registry
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
