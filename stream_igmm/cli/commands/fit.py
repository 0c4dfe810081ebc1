"""`stream-igmm fit`: a first model from past flights."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream_igmm.cli.options import DEFAULT_FLEET, Alpha, IdKeyFile, InfoFile, Overwrite
from stream_igmm.cli.terminal import TERMINAL, note_some, say, table
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, percent, percent_range

if TYPE_CHECKING:
    from stream_igmm.app.fit import ContextSummary, FitResult


def fit(
    history: Annotated[
        list[Path],
        Argument(metavar="HISTORY", help="Files of past flights, or folders of them."),
    ],
    out: Annotated[Path, Option("--out", metavar="MODEL", help="The model file to write.")],
    fleet: Annotated[
        str, Option(help="An aircraft type in one phase of flight, such as b777-takeoff.")
    ] = DEFAULT_FLEET,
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
    context: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Judge flights against these columns, such as OAT,airport."),
    ] = None,
    info: InfoFile = None,
    id_key_file: IdKeyFile = None,
    fixed_threshold: Annotated[
        bool, Option("--fixed-threshold", help="Keep r as fitted, as the paper does.")
    ] = False,
    seed: Annotated[int, Option(help="Seeds the fit's random choices.")] = 0,
    force: Overwrite = False,
) -> None:
    """Fit a model on past flights."""
    from stream_igmm.app.fit import fit
    from stream_igmm.app.flight_input import DetailOptions
    from stream_igmm.model import Settings

    settings = Settings(
        alpha=alpha,
        n_components=components,
        pca_variance=_parse_share(pca_variance),
        fixed_threshold=fixed_threshold,
        random_state=seed,
    )
    result = fit(
        history,
        out,
        fleet=fleet,
        settings=settings,
        spec=spec,
        columns=columns,
        ignore=ignore or (),
        context=context or (),
        details=DetailOptions(info, id_key_file=id_key_file),
        force=force,
        feedback=TERMINAL,
    )
    _print_result(result)
    say()
    say(f"Wrote {out}.")


def _parse_share(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise InputError(
            f"--pca-variance must be a share such as 0.99, or none, not {text}."
        ) from None


def _print_result(result: "FitResult") -> None:
    from stream_igmm.cli.views import print_patterns
    from stream_igmm.engine.review.summaries import summarise_patterns

    model, used, wanted = result.model, result.flights_used, result.flights_wanted
    layout, state = model.layout, model.state
    left_out = [f"Left out flight {each.flight_id}: {each.fault}." for each in result.left_out]
    note_some(left_out, "flights with sensor faults")
    say()
    say(
        f"Fitted fleet {model.fleet} on {counted(used, 'flight')} of "
        f"{counted(layout.size, 'value')}, in {counted(state.projection.dimensions, 'dimension')}."
    )
    if left_out:
        say(f"Left out {counted(len(left_out), 'flight')} with sensor faults.")
    say(
        f"Flights with a log-likelihood of {state.threshold.r:.1f} or less alert. The aim is "
        f"{percent(state.settings.alpha)} of ordinary ones; with this history, expect "
        f"{percent_range(state.alert_rates)}."
    )
    enough = "which this history has" if used >= wanted else "and will sharpen as it learns"
    say(f"For this alpha and these clusters it would like {counted(wanted, 'flight')}, {enough}.")
    say()
    print_patterns(summarise_patterns(model))
    say()
    _print_context(result)
    _print_limits(result)
    _print_sensitivities(result)


def _print_context(result: "FitResult") -> None:
    if result.context:
        headings = ("condition", "kind", "in the history", "share of variation that it explains")
        table(headings, [_context_row(each) for each in result.context])
        say()
    if names := result.likely_context:
        say(
            f"These look like conditions, and not like flying: {', '.join(names)}. To judge "
            "flights against any of them, name it with --context."
        )
        say()


def _context_row(summary: "ContextSummary") -> tuple[str, ...]:
    shares = ", ".join(f"{each.parameter.name} {each.share:.0%}" for each in summary.explains)
    unknown = f"; unknown for {counted(summary.unknown, 'flight')}" if summary.unknown else ""
    context_field = summary.context_field
    return (
        context_field.name,
        context_field.kind,
        summary.seen + unknown,
        shares or "next to nothing",
    )


def _print_sensitivities(result: "FitResult") -> None:
    from stream_igmm.engine.alerting.findings import amount

    rows = []
    for each in result.sensitivities:
        best, worst = amount(each.at_best), amount(each.at_worst)
        size = best if best == worst else f"{best} to {worst}"
        rows.append((each.parameter.name, f"{size} {each.parameter.unit}"))
    fault = (
        "a step that lasts a ninth of the flight; a briefer one must be larger"
        if result.model.layout.samples > 1
        else "an offset in that one value"
    )
    say(f"The fault meant below is {fault}. At that size, half of the flights alert.")
    table(("parameter", "smallest fault it can see"), rows)


def _print_limits(result: "FitResult") -> None:
    if result.limits:
        rows = [
            (
                limit.name,
                limit.when + f" unless {limit.unless}" * bool(limit.unless),
                limit.severity,
            )
            for limit in result.limits
        ]
        table(("limit", "alerts when", "severity"), rows)
        say()
