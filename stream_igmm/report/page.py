"""Renders the page, and words its headlines. Other text is in `templates/`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import gmtime, strftime

from jinja2 import Environment

from stream_igmm.charts.html import environment
from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerting.findings import IMPLIED, gap_in_words
from stream_igmm.engine.review.summaries import PatternSummary, summarise_patterns
from stream_igmm.formatting import counted, label_of_pattern, percent, percent_range
from stream_igmm.model import State, Status, flights_wanted
from stream_igmm.report.examined import MOST_LISTED, Examined
from stream_igmm.report.figures import Gallery, first_panels, tracks, trends

_RECENT_FLIGHTS = 1000
_STALENESS_LIMIT = 1.5
_UNACCEPTED = {
    Status.FLAGGED: "a flagged pattern",
    Status.PROVISIONAL: "a pattern that awaits review",
}


def render(model: FleetModel, examined: Examined | None, review_target: str) -> str:
    """`review_target` names the model in a `review` command, and is quoted for a shell."""
    patterns = sorted(summarise_patterns(model), key=lambda each: -each.weight)
    page = templates().get_template("page.html")
    return page.render(
        model=model,
        layout=model.layout,
        state=model.state,
        created=strftime("%d %B %Y, %H:%M UTC", gmtime(model.created)).lstrip("0"),
        patterns=patterns,
        examined=examined,
        review_target=review_target,
        headlines=headlines(model, patterns, examined),
        trends=trends(model.state, examined),
        tracks=tracks(model, examined),
        gallery=Gallery(model),
    )


def templates() -> Environment:
    found = environment("stream_igmm.report")
    found.globals |= {
        "first_panels": first_panels,
        "gap_in_words": gap_in_words,
        "implied": IMPLIED,
        "label_of_pattern": label_of_pattern,
        "most_listed": MOST_LISTED,
    }
    return found


@dataclass(frozen=True)
class Headline:
    tone: str
    """A pattern's status, "outlier" or "plain", which the page shows as a colour."""
    lead: str
    detail: str = ""


def headlines(
    model: FleetModel, patterns: Sequence[PatternSummary], examined: Examined | None
) -> list[Headline]:
    """The findings at the top of the page. Those that need a decision come first."""
    return [
        *_pattern_headlines(model, patterns),
        *(_flight_headlines(examined) if examined else ()),
        *_rate_headlines(model.state),
        *_model_headlines(model),
    ]


def _pattern_headlines(model: FleetModel, patterns: Sequence[PatternSummary]) -> Iterator[Headline]:
    if waiting := [pattern for pattern in patterns if pattern.status is Status.PROVISIONAL]:
        verb = "awaits" if len(waiting) == 1 else "await"
        lead = f"{counted(len(waiting), 'new pattern')} of flying {verb} a decision."
        yield Headline(Status.PROVISIONAL, lead, _describe_patterns(waiting))
    if flagged := [pattern for pattern in patterns if pattern.status is Status.FLAGGED]:
        verb = "is" if len(flagged) == 1 else "are"
        lead = f"{counted(len(flagged), 'pattern')} {verb} flagged as unwanted."
        yield Headline(Status.FLAGGED, lead, _describe_patterns(flagged))
    if not model.reviewed:
        detail = "It fitted itself on the first flights, and takes whatever they did as normal."
        yield Headline(Status.PROVISIONAL, "No one has reviewed this model.", detail)
    elif not waiting:
        accepted = counted(len(patterns) - len(flagged), "accepted pattern")
        yield Headline(Status.ACCEPTED, "No pattern awaits review.", f"The fleet has {accepted}.")


def _describe_patterns(patterns: Sequence[PatternSummary]) -> str:
    largest = patterns[0]
    label = label_of_pattern(largest.pattern, largest.pattern_name)
    flights = counted(sum(pattern.flights for pattern in patterns), "flight")
    size = f"{flights}, {percent(sum(pattern.weight for pattern in patterns))} of all"
    opening = (
        f"P{label[1:]} holds {size}"
        if len(patterns) == 1
        else f"Together they hold {size}. The largest is {label}"
    )
    return f"{opening}, with {largest.summary}." if largest.explanation else f"{opening}."


def _flight_headlines(examined: Examined) -> Iterator[Headline]:
    state, unusual = examined.model.state, int(examined.unusual.sum())
    among = f"of the {counted(len(examined.ids), 'flight')} examined"
    if exceeding := len({alert.flight_id for alert in examined.exceedances}):
        first = examined.exceedances[0]
        lead = f"{exceeding:,} {among} passed a limit, or went far beyond approved flights."
        yield Headline("outlier", lead, f"The most severe is {first.flight_id}: {first.summary}.")
    if unusual:
        worst = examined.outliers[0]
        yield Headline(
            "outlier",
            f"{unusual:,} {among} {'is' if unusual == 1 else 'are'} unusual.",
            f"That is {percent(unusual / len(examined.ids))}, where ordinary flying gives "
            f"{percent_range(state.alert_rates)}. The most unusual is "
            f"{worst.flight_id}, with {worst.summary}.",
        )
    else:
        yield Headline(Status.ACCEPTED, f"None {among} is an outlier.")
    for status, which in _UNACCEPTED.items():
        clusters = [cluster.id for cluster in state.mixture.clusters if cluster.status is status]
        if count := len(examined.members(clusters)):
            yield Headline(status, f"{count:,} {among} followed {which}.")
    if faulty := len(examined.faulty):
        lead = f"{counted(faulty, 'flight')} had a sensor fault."
        yield Headline("plain", lead, "These are listed apart, and the model never learns them.")


def _rate_headlines(state: State) -> Iterator[Headline]:
    budget = percent(state.settings.alpha)
    recent = [step for step in state.trail[1:] if step.seen > state.seen - _RECENT_FLIGHTS]
    if not (flights := sum(step.flights for step in recent)):
        return
    rate = percent(sum(step.outliers for step in recent) / flights)
    lately = f"{rate} of the last {counted(flights, 'flight')} were outliers on arrival"
    if state.threshold.surging:
        detail = f"{lately}, against a budget of {budget}. The threshold is held until it falls."
        yield Headline("outlier", "The alert rate has surged.", detail)
    else:
        yield Headline("plain", f"{lately}.", f"The budget for ordinary flights is {budget}.")


def _model_headlines(model: FleetModel) -> Iterator[Headline]:
    state = model.state
    if model.frozen:
        yield Headline("plain", "The model is frozen.", "It judges flights but learns nothing.")
    if state.staleness > _STALENESS_LIMIT:
        detail = "Recent flights vary in ways that its history did not. Renew it on them."
        yield Headline("plain", "The model is out of date.", detail)
    if state.seen < (wanted := flights_wanted(state)):
        detail = f"It has seen {counted(state.seen, 'flight')}, and would like {wanted:,}."
        yield Headline("plain", "The model is still young, and may miss small faults.", detail)
