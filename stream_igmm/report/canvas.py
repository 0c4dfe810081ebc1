"""What all figures share: colours, axes, and conversion to an image in the page.

No figure holds a user's text. Names and units are the page's captions, so Matplotlib never reads
`$...$` as mathematics, and the browser's fonts cover every script.
"""

import io
import re
from base64 import b64encode
from contextlib import AbstractContextManager

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stream_igmm.model import Status
from stream_igmm.report.axes import tick_label

COLOURS = {Status.ACCEPTED: "#3b6a93", Status.PROVISIONAL: "#c07a10", Status.FLAGGED: "#7d3c98"}
OUTLIER = "#c0302b"
GREY = "#66707a"

_MARGINS = (0.5, 0.22, 0.14, 0.06)  # Inches: left, bottom, right, top.
_STYLE = {
    "axes.edgecolor": "#b9c0c7",
    "axes.linewidth": 0.6,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "font.size": 7.5,
    "grid.color": "#e4e7ea",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "stream-igmm",
    "xtick.color": GREY,
    "xtick.major.size": 2,
    "xtick.major.width": 0.5,
    "ytick.color": GREY,
    "ytick.left": False,
    "ytick.major.pad": 0,
}


def report_style() -> AbstractContextManager[None]:
    """Draw figures inside this context, so that the user's own matplotlibrc has no effect."""
    return style.context(_STYLE, after_reset=True)


def new_axes(width: float, height: float, ticks: int = 5) -> Axes:
    """Margins are fixed, since fitting them to the labels would double the time of a page."""
    left, bottom, right, top = _MARGINS
    box = left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height
    axes = Figure(figsize=(width, height)).add_axes(box)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(lambda value, _: tick_label(value))
    axes.grid(axis="y")
    return axes


def image(axes: Axes) -> str:
    """The figure as a `data:` URL."""
    figure, svg = axes.get_figure(root=True), io.StringIO()
    assert figure is not None
    figure.savefig(svg, format="svg", transparent=True, metadata={"Date": None, "Creator": None})
    # Path coordinates make up most of a page's size, so they are cut to one decimal.
    small = re.sub(r"(?<=\.\d)\d+(?= [-\d.]* ?\n)", "", svg.getvalue())
    return "data:image/svg+xml;base64," + b64encode(" ".join(small.split()).encode()).decode()
