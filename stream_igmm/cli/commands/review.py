"""`stream-igmm review`: a person decides which patterns are normal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from stream_igmm.cli.options import (
    DEFAULT_FLEET,
    By,
    FleetName,
    Group,
    Json,
    KafkaOrStore,
    Lineage,
    ModelOrLive,
    Reason,
    Signed,
    Wait,
    model_source,
)
from stream_igmm.cli.terminal import TERMINAL, emit_json, output, say
from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.app.models.sources import ModelSource
    from stream_igmm.engine import Command

app = Typer(help="Decide on the patterns and watches of a fleet or a file.", no_args_is_help=True)

_IN_PLACE = "A model file is changed in place; without one, --fleet is."


class _NotIds(InputError):
    pass


@dataclass(frozen=True, kw_only=True)
class _Decider:
    """The options of every decision."""

    patterns: Annotated[
        list[str] | None,
        Option("--pattern", metavar="ID", help="A pattern from `review list`. May be repeated."),
    ] = None
    fleet: FleetName = DEFAULT_FLEET
    by: By = None
    reason: Reason = ""
    lineage: Lineage = None
    wait: Wait = None
    fleets: KafkaOrStore

    def parse(self, words: Sequence[str]) -> tuple["ModelSource", tuple[int, ...], tuple[int, ...]]:
        """The model file that comes first or else the fleet, the words' ids, and --pattern's."""
        from stream_igmm.app.models.sources import ModelFile

        patterns = _parse_ids(self.patterns or [])
        if words and not re.fullmatch(r"[\d, ]+", words[0]):
            return ModelFile(words[0]), _parse_ids(words[1:]), patterns
        return self.fleets.named(self.fleet, self.wait), _parse_ids(words), patterns

    def decide(self, target: "ModelSource", kind: Callable[..., "Command"], *what: object) -> None:
        from stream_igmm.app.models.sources import change, guarded_fit, signed

        signature = signed(self.by, self.reason, guarded_fit(target, self.lineage))
        say(change(target, kind, *what, signature=signature).message)


Decider = Annotated[_Decider, Group(_Decider)]


@app.command("list")
def list_patterns(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """List the patterns, and what sets each apart.

    With --json, list their clusters, each with its pattern.
    """
    from stream_igmm.app.models.sources import review_target
    from stream_igmm.cli.views import print_patterns
    from stream_igmm.engine.review import summaries

    source = model_source(model_file, fleet, fleets)
    model = source.load(TERMINAL)
    if as_json:
        emit_json(summaries.summarise_clusters(model))
        return
    print_patterns(summaries.summarise_patterns(model))
    say()
    if waiting := summaries.awaiting_review(model):
        say(f"Awaiting `review accept` or `review flag`: {', '.join(map(str, waiting))}.")
    elif not model.reviewed:
        say("This model fitted itself, and no one has reviewed it. Accept or flag its patterns.")
        waiting = list(model.state.mixture.patterns)
    else:
        say("No pattern awaits review.")
        return
    target = review_target(source, model)
    for verb in ("accept", "flag"):
        say(f"  stream-igmm review {verb} {target} --pattern {waiting[0]}")


def _decision_command(status: str) -> Callable[..., None]:
    def decide(
        targets: Annotated[
            list[str] | None,
            Argument(
                metavar="[MODEL] [CLUSTER]...",
                help=f"{_IN_PLACE} A cluster stands for its pattern, or if accepted for itself.",
            ),
        ] = None,
        *,
        decider: Decider,
    ) -> None:
        from stream_igmm.engine import Review
        from stream_igmm.model import Status

        target, clusters, patterns = decider.parse(targets or [])
        decider.decide(target, Review, clusters, Status(status), patterns)

    return decide


app.command("accept", help="Accept patterns as normal flying. This clears a flag.")(
    _decision_command("accepted")
)
app.command("flag", help="Flag patterns as unwanted, so that each of their flights alerts.")(
    _decision_command("flagged")
)


@app.command()
def name(
    words: Annotated[
        list[str],
        Argument(metavar="[MODEL] PATTERN NAME", help=f"{_IN_PLACE} An empty name removes it."),
    ],
    *,
    decider: Decider,
) -> None:
    """Name a pattern. Its scores and alerts then carry the name."""
    from stream_igmm.engine.review.commands import Rename

    usage = 'give one pattern and then its name, as in `review name b777.igmm 3 "late rotation"`.'
    try:
        target, ids, patterns = decider.parse(words[:-1])
        [pattern] = ids + patterns
    except (_NotIds, ValueError):
        raise InputError(usage) from None
    decider.decide(target, Rename, pattern, words[-1])


@app.command()
def join(
    targets: Annotated[
        list[str] | None, Argument(metavar="[MODEL] PATTERN...", help=_IN_PLACE)
    ] = None,
    *,
    decider: Decider,
) -> None:
    """Make one pattern of several.

    It has the id and the status of the first that doesn't await review.
    """
    from stream_igmm.engine.review.commands import Join

    target, ids, patterns = decider.parse(targets or [])
    decider.decide(target, Join, ids + patterns)


@app.command()
def watches(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """List the started watches, and what each looks for. They are taught in the console."""
    from stream_igmm.cli.views import print_watches
    from stream_igmm.engine.watches import summarise_watch

    model = model_source(model_file, fleet, fleets).load(TERMINAL)
    summaries = [summarise_watch(model.layout, watch) for watch in model.watches]
    output(summaries, print_watches, as_json=as_json)


@app.command()
def unwatch(
    words: Annotated[list[str], Argument(metavar="[MODEL] NAME", help=_IN_PLACE)],
    fleet: FleetName = DEFAULT_FLEET,
    *,
    signature: Signed,
    wait: Wait = None,
    fleets: KafkaOrStore,
) -> None:
    """Stop a watch. Its answers stay in the console's store, so it can be started again."""
    from stream_igmm.app.models.sources import ModelFile, change
    from stream_igmm.engine.review.commands import StopWatch

    if len(words) > 2:
        raise InputError('give one name, as in `review unwatch b777.igmm "fast final"`.')
    target = ModelFile(words[0]) if words[1:] else fleets.named(fleet, wait)
    say(change(target, StopWatch, words[-1], signature=signature).message)


@app.command()
def log(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """List every decision: when, who, what and why."""
    from stream_igmm.cli.views import print_log
    from stream_igmm.engine.review.summaries import summarise_decision

    decisions = model_source(model_file, fleet, fleets).decisions(TERMINAL)
    entries = list(map(summarise_decision, decisions))
    output(entries, print_log, as_json=as_json)


def _parse_ids(words: Sequence[str]) -> tuple[int, ...]:
    """They may have commas between them."""
    ids = " ".join(words).replace(",", " ").split()
    if not all(re.fullmatch(r"\d{1,18}", id_) for id_ in ids):
        raise _NotIds(
            "name patterns and clusters by the numbers that `review list` shows, as in "
            "`review accept b777.igmm --pattern 3` or `review accept --fleet b777 --pattern 3`."
        )
    return tuple(map(int, ids))
