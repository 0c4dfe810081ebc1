"""`stream-igmm console`"""

import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream_igmm.background import run_until_signalled
from stream_igmm.cli.options import (
    AutoRenew,
    Kafka,
    Level,
    LogLevel,
    Port,
    SchemaRegistry,
    SchemaRegistryConfig,
)
from stream_igmm.cli.terminal import TERMINAL
from stream_igmm.console.access.settings import DEFAULT_HOST, DEFAULT_PORT, Access, LoginSettings


def console(
    model_file: Annotated[
        Path | None,
        Argument(metavar="[MODEL]", help="Use no Kafka, and put decisions in this model file."),
    ] = None,
    *,
    store: Annotated[
        str, Option(metavar="FILE_OR_URL", help="An SQLite file, or a postgresql:// URL.")
    ],
    host: Annotated[
        str, Option(help="Where to listen. Any address but loopback needs a login.")
    ] = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    keep_vectors_days: Annotated[
        float | None,
        Option(metavar="DAYS", help="Then a flight's values are deleted. [default: never]"),
    ] = None,
    auto_renew: AutoRenew = False,
    deployment: Kafka,
    schema_registry: SchemaRegistry = None,
    schema_registry_config: SchemaRegistryConfig = None,
    oidc_issuer: Annotated[
        str | None, Option(metavar="URL", help="Require a login with this OpenID provider.")
    ] = None,
    oidc_client_id: Annotated[str | None, Option(help="The console's id at the provider.")] = None,
    oidc_client_secret: Annotated[
        str | None, Option(help="Best given as STREAM_IGMM_OIDC_CLIENT_SECRET.")
    ] = None,
    oidc_audience: Annotated[
        str | None,
        Option(help="The audience that a bearer token must have. [default: the client's id]"),
    ] = None,
    oidc_scopes: Annotated[
        str, Option(help="To ask for, with spaces between.")
    ] = LoginSettings.scopes,
    public_url: Annotated[
        str | None, Option(metavar="URL", help="The console's address in people's browsers.")
    ] = None,
    roles_claim: Annotated[
        str, Option(help="The token's claim that lists roles, such as groups.")
    ] = LoginSettings.roles_claim,
    viewer_role: Annotated[str, Option(help="May see all.")] = LoginSettings.viewer_role,
    decider_role: Annotated[
        str, Option(help="May also give verdicts and change models.")
    ] = LoginSettings.decider_role,
    login_hours: Annotated[float, Option(help="How long a login lasts.")] = LoginSettings.hours,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Serve the operations console: alerts, flights, patterns and trends.

    It follows Kafka into the store, unless `ingest --store` fills that. With MODEL it shows the
    store of a backtest.
    """
    login = None
    if oidc_issuer or oidc_client_id or oidc_client_secret or oidc_audience or public_url:
        login = LoginSettings(
            issuer=oidc_issuer or "",
            client_id=oidc_client_id or "",
            client_secret=oidc_client_secret,
            public_url=public_url or "",
            audience=oidc_audience,
            scopes=oidc_scopes,
            roles_claim=roles_claim,
            viewer_role=viewer_role,
            decider_role=decider_role,
            hours=login_hours,
        )
    access = Access(host, port, login)

    def run(stop: threading.Event) -> None:
        from stream_igmm.app.live.schema_registry import open_schema_registry
        from stream_igmm.console import server
        from stream_igmm.service.observe.logs import configure_logs

        configure_logs(log_level)
        days = keep_vectors_days
        if model_file is not None:
            server.serve_backtest(
                store,
                model_file,
                access,
                stop,
                keep_vectors_days=days,
                auto_renew=auto_renew,
                feedback=TERMINAL,
            )
            return
        with open_schema_registry(schema_registry, schema_registry_config) as registry:
            server.serve_deployment(
                store,
                deployment,
                access,
                stop,
                registry=registry,
                keep_vectors_days=days,
                auto_renew=auto_renew,
                feedback=TERMINAL,
            )

    run_until_signalled(run)
