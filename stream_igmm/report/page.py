"""Renders the page. Its text is in `templates/`, and every figure is an embedded image."""

from functools import partial
from time import gmtime, strftime

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerting.findings import gap_in_words, pattern_label
from stream_igmm.formatting import counted, percent, printable
from stream_igmm.report.assessment import MOST_LISTED, Assessment
from stream_igmm.report.bands import Bands
from stream_igmm.report.canvas import COLOURS, OUTLIER, report_style
from stream_igmm.report.gallery import Gallery
from stream_igmm.report.headlines import differences, headlines
from stream_igmm.report.patterns import compare_patterns
from stream_igmm.report.tracks import TrackMap
from stream_igmm.report.trends import trends


def render(model: FleetModel, assessment: Assessment | None, review_target: str) -> str:
    """`review_target` names the model in a `review` command, and is quoted for a shell."""
    bands, patterns = Bands(model), compare_patterns(model.state)
    page = templates().get_template("page.html")
    with report_style():
        return page.render(
            model=model,
            layout=model.layout,
            state=model.state,
            created=strftime("%d %B %Y, %H:%M UTC", gmtime(model.created)).lstrip("0"),
            patterns=patterns,
            assessment=assessment,
            review_target=review_target,
            headlines=headlines(model, patterns, assessment),
            trends=trends(model.state, assessment),
            gallery=Gallery(bands, TrackMap.of(bands)),
            differences=partial(differences, model.layout),
            gap_in_words=gap_in_words,
            pattern_label=pattern_label,
        )


def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("stream_igmm.report"),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "percent": percent}
    environment.globals["colours"] = [*COLOURS.items(), ("outlier", OUTLIER)]
    environment.globals["most_listed"] = MOST_LISTED
    return environment
