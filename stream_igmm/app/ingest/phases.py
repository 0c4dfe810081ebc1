"""From a log that has been read to the flights of one of its phases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.engine.flight import Description, Flight
from stream_igmm.flights.angles import unwrap_angles
from stream_igmm.flights.cut.cutting import cut_logs, cut_windows
from stream_igmm.flights.cut.windows import windows
from stream_igmm.flights.details.columns import Detail, Label
from stream_igmm.flights.layout import Kind, Layout, Parameter
from stream_igmm.flights.read.cells import Contents
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.whole_log import WholeLog, examine


def flights_of(
    recordings: Recordings, description: Description, fleet: str, labels: Sequence[Label] = ()
) -> list[Flight]:
    """A flight for each window, or for each whole log. The recordings' ids are the logs' ids.

    Raises `FileError` if a column is lacking. The reason why a recording has no window is added
    to its table's remarks.
    """
    layout = _with_switches(description.layout, recordings.table)
    wanted: list[Detail] = [*layout.context, *labels]
    logs: list[WholeLog | None]
    if layout.whole_log:
        cut, rows = cut_logs(recordings, layout, wanted)
        logs = [examine(each, description.limits, description.measurements) for each in rows]
        spans = [(0.0, span) for span in recordings.spans.tolist()]
    else:
        found = windows(recordings, layout)
        cut, owners = cut_windows(found, layout, wanted), found.samples.owners
        unwrap_angles(layout, cut.vectors)
        logs = [None] * len(cut)
        ends = np.clip(found.samples.at[:, [0, -1]], 0, recordings.spans[owners, None])
        spans = [(start, end) for start, end in ends.tolist()]
    return [
        Flight(
            cut.ids[index],
            fleet,
            cut.vectors[index],
            cut.timestamps[index],
            meta or None,
            description.layout.hash,
            context=context or None,
            log_id=cut.log_ids[index],
            log_span=spans[index],
            description=description,
            log=logs[index],
        )
        for index, (meta, context) in enumerate(zip(cut.metas(), cut.contexts(), strict=True))
    ]


def _with_switches(layout: Layout, table: Table) -> Layout:
    """Words such as UP and DOWN are read as states, as in a fit, whatever the spec's kind."""

    def as_read(parameter: Parameter) -> Parameter:
        name = table.names.find(*parameter.columns, parameter.name)
        is_switch = name and name in table.text_columns and Contents.of([(table, name)]).is_switch
        return replace(parameter, kind=Kind.DISCRETE) if is_switch else parameter

    parameters = tuple(map(as_read, layout.parameters))
    spec = layout.spec and replace(layout.spec, parameters=parameters)
    return replace(layout, parameters=parameters, spec=spec)
