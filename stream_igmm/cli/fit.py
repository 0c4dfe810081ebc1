"""`stream-igmm fit`: a first model from past flights."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream_igmm.cli.files import check_outputs, note_reading
from stream_igmm.cli.options import Alpha
from stream_igmm.cli.terminal import note_some, progress, say, table
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel
    from stream_igmm.flights.reading import Flights


def fit(
    history: Annotated[
        list[Path],
        Argument(metavar="HISTORY", help="Files of past flights, or folders of them."),
    ],
    out: Annotated[Path, Option("--out", metavar="MODEL", help="The model file to write.")],
    fleet: Annotated[
        str, Option(help="An aircraft type in one phase of flight, such as b777-takeoff.")
    ] = "default",
    alpha: Alpha = 0.01,
    components: Annotated[
        int | None, Option(help="The number of clusters.  [default: chosen by BIC]")
    ] = None,
    pca_variance: Annotated[
        str,
        Option(metavar="SHARE", help="The variance that PCA keeps; none keeps every dimension."),
    ] = "0.99",
    spec: Annotated[
        str | None, Option(help="How to cut flights from logs: a TOML file, or a shipped spec.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B", help="Use only these columns.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="A,B", help="Leave these columns out.")
    ] = None,
    fixed_threshold: Annotated[
        bool, Option("--fixed-threshold", help="Keep r as fitted, as the paper does.")
    ] = False,
    seed: Annotated[int, Option(help="Seeds the fit's random choices.")] = 0,
    force: Annotated[
        bool, Option("--force", help="Even if MODEL exists and holds review decisions.")
    ] = False,
) -> None:
    """Fit a model on past flights."""
    from stream_igmm.engine.fleet_model import check_fleet_name, fit_model
    from stream_igmm.flights.reading import read_history
    from stream_igmm.flights.spec import load_spec
    from stream_igmm.model import Settings
    from stream_igmm.wire.atomic import replacing
    from stream_igmm.wire.models import encode_model

    check_fleet_name(fleet)
    check_outputs([out], [*history, Path(spec)] if spec else history)
    if not force:
        _keep_decisions(out)
    settings = Settings(
        alpha=alpha,
        n_components=components,
        pca_variance=_share(pca_variance),
        fixed_threshold=fixed_threshold,
        random_state=seed,
    )
    # Opened first, so that a wrong folder is found out before the long work and not after it.
    with replacing(out) as file:
        with progress("Reading flights") as report:
            layout, flights, notes = read_history(
                history,
                spec=load_spec(spec) if spec else None,
                columns=columns,
                ignore=ignore or (),
                progress=report,
            )
        note_reading(flights)
        for line in notes:
            say(line)
        with progress(f"Fitting on {counted(len(flights.ids), 'flight')}"):
            model = fit_model(fleet, layout, flights.vectors, settings, time.time())
        file.write(encode_model(model))
    _print_findings(model, flights)
    say()
    say(f"Wrote {out}.")


def _keep_decisions(path: Path) -> None:
    from stream_igmm.wire.models import load_model

    try:
        clusters = load_model(path).state.mixture.clusters if path.is_file() else ()
    except InputError:
        return
    if decided := [f"cluster {c.id} {c.status}" for c in clusters if c.decided]:
        raise InputError(
            f"{path} holds review decisions, which a new fit would drop: {', '.join(decided)}. "
            "Give another --out, or add --force."
        )


def _share(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise InputError(
            f"--pca-variance must be a share such as 0.99, or none, not {text}."
        ) from None


def _print_findings(model: "FleetModel", flights: "Flights") -> None:
    from stream_igmm.cli.views import print_clusters
    from stream_igmm.engine.findings import amount
    from stream_igmm.flights.quality.checks import inspect
    from stream_igmm.model import flights_wanted, sensitivity

    layout, state = model.layout, model.state
    faults = inspect(model.baseline, flights.vectors).faults
    left_out = [
        f"Left out flight {flight_id}: {found[0].describe(layout)}."
        for flight_id, found in zip(flights.ids, faults, strict=True)
        if found
    ]
    note_some(left_out, "flights with sensor faults")

    used, wanted = len(faults) - len(left_out), flights_wanted(state)
    say()
    say(
        f"Fitted fleet {model.fleet} on {counted(used, 'flight')} of "
        f"{counted(layout.size, 'value')}, in {counted(state.projection.dimensions, 'dimension')}."
    )
    if left_out:
        say(f"Left out {counted(len(left_out), 'flight')} with sensor faults.")
    say(
        f"Flights with a log-likelihood of {state.threshold.r:.1f} or less alert: about "
        f"{100 * state.settings.alpha:g}% of ordinary ones."
    )
    enough = "which this history has" if used >= wanted else "and will sharpen as it learns"
    say(f"For this alpha and these clusters it would like {counted(wanted, 'flight')}, {enough}.")
    say()
    print_clusters(model)
    say()
    table(
        ("parameter", "smallest fault it can see"),
        [
            (parameter.name, f"{' to '.join(dict.fromkeys(map(amount, sizes)))} {parameter.unit}")
            for parameter, sizes in zip(layout.parameters, sensitivity(state), strict=True)
        ],
    )
