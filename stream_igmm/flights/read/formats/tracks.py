"""GPX and IGC files, which hold the tracks of GPS receivers and of gliders' loggers."""

from contextlib import suppress
from typing import Any

import pandas as pd

from stream_igmm.flights.read.formats.source import Source
from stream_igmm.flights.read.table import Table
from stream_igmm.text import decode

_UNITS = {"latitude": "deg", "longitude": "deg", "altitude": "m", "pressure_altitude": "m"}
_IGC_NAMES = {"lat": "latitude", "lon": "longitude", "gps_alt": "altitude"}


def read_gpx(source: Source) -> Table:
    """Each track is a flight. Numbers in a point's extensions become further columns."""
    with source.read_with("gpxpy", "logs", "GPX") as gpxpy:
        text = decode(source.read(), source.name).text
        if "<!ENTITY" in text:  # They can expand without bound.
            raise source.error("it defines XML entities, which GPX has no use for.")
        tracks = [track for track in gpxpy.parse(text).tracks if track.get_points_no()]
    rows = [
        {"flight_id": f"{source.stem}#{number}".removesuffix("#1"), **_gpx_point(point)}
        for number, track in enumerate(tracks, start=1)
        for point in track.walk(only_points=True)
    ]
    return _table(source, rows, "GPX", {"speed": "m/s", "course": "deg"})


def _gpx_point(point: Any) -> dict[str, Any]:
    row = {name: getattr(point, name) for name in ("time", "latitude", "longitude")}
    row |= {"altitude": point.elevation, "speed": point.speed, "course": point.course}
    for element in (each for extension in point.extensions for each in extension.iter()):
        name = str(element.tag).rpartition("}")[2]
        with suppress(TypeError, ValueError):
            row[name] = float(element.text) if row.get(name) is None else row[name]
    return row


def read_igc(source: Source) -> Table:
    """The B records, with their extensions under the three-letter codes of the I record."""
    rows: list[dict[str, Any]] = []
    day, extensions = "", list[Any]()
    with source.read_with("aerofiles.igc.reader", "logs", "IGC") as igc:
        # Its higher-level reader adds a day whenever the clock steps back, and names no bad line.
        reader = igc.LowLevelReader(str(source.read_text()[0], "utf-8").splitlines(True))
        for kind, record, error in reader:
            if kind == "B" and error:
                where = f"{source.name}, row {reader.line_number}"
                source.remarks.refused.append((where, "it is not a whole B record"))
            elif kind == "B":
                rows.append(_igc_fix(reader.process_B_record(record, extensions), source.stem))
                rows[-1]["row"] = reader.line_number
            elif kind == "I" and record:
                extensions = record
            elif kind == "H" and record and record.get("utc_date"):
                day = f"{record['utc_date']}"
    return _table(source, rows, "IGC", {"time": "UTC"}, day)


def _igc_fix(record: dict[str, Any], name: str) -> dict[str, Any]:
    fix = {_IGC_NAMES.get(key, key): value for key, value in record.items()}
    fix |= {"time": f"{fix['time']}", "pressure_altitude": fix.pop("pressure_alt")}
    if fix.pop("validity") != "A":  # The receiver has no fix in three dimensions.
        fix["altitude"] = None
    return {"flight_id": name, **fix}


def _table(
    source: Source, rows: list[dict[str, Any]], kind: str, units: dict[str, str], *titles: str
) -> Table:
    source.check(len(rows) * len({name for row in rows for name in row}), "cells")
    frame = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1)).dropna(axis=1, how="all")
    if "time" not in frame:
        raise source.error(f"it is {kind}, but has no track with times. Export one.")
    if kind == "GPX":
        frame["time"] = pd.to_datetime(
            [time and time.isoformat() for time in (row["time"] for row in rows)],
            utc=True,
            format="ISO8601",
            errors="coerce",
        )
    else:
        frame = frame.set_index("row")
    header = "names from the format"
    return source.table(frame, _UNITS | units, kind, header, titles=titles)
