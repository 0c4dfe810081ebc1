"""A module for each part of the console. Each has `pages` and their JSON twins in `api`.

A page takes its content from its twin, as a dependency, so the two have the same parameters and
can't disagree.
"""

from stream_igmm.console.routes import (
    about,
    alerts,
    compare,
    fleets,
    flights,
    limits,
    logs,
    model,
    patterns,
    trends,
    watches,
)

SECTIONS = (fleets, alerts, flights, logs, patterns, watches, trends, compare, model, limits, about)
