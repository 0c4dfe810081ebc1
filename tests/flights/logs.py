"""A made-up take-off, written as devices and sites write their logs."""

import numpy as np
import pandas as pd

from stream_igmm.flights.reading import read_history
from stream_igmm.flights.spec import parse_spec

SPEC = """
[anchor]
before = "speed < 40"
after = "speed > 55"

[window]
start = -10
end = 20

[parameters]
speed = { column = "IAS" }
pitch = { column = "Pitch" }
"""
START = pd.Timestamp("2024-03-14 09:00:00")


def takeoff(rotation=8.0, rows=70):
    """A row a second. The speed first passes 55 kt in row 29."""
    t = np.arange(rows)
    speed = np.clip(3.0 * (t - 10), 0, 80) + t / 64
    return pd.DataFrame({"t": t, "IAS": speed, "Pitch": rotation * np.clip((t - 28) / 4, 0, 1)})


def window_of(log):
    """The vector that SPEC cuts from an unchanged take-off."""
    return np.concatenate([log.IAS[19:50], log.Pitch[19:50]])


def moments(log, pattern, start=START):
    return (start + pd.to_timedelta(log.t, unit="s")).dt.strftime(pattern)


def cut(paths, spec=SPEC, time=None, **options):
    """The flights, with the notes that `fit` would print."""
    spec = f'log.time = "{time}"\n{spec}' if time else spec
    _, flights, notes = read_history(paths, spec=parse_spec(spec, "of the test"), **options)
    return flights, "\n".join(notes)


def garmin(frame, start=START, date="%Y-%m-%d"):
    """The text of a G1000 log: a title, units above the names, padded cells, a cut-off end."""
    units = {"AltMSL": "ft msl", "IAS": "kt", "GndSpd": "kt", "VSpd": "fpm", "Pitch": "deg"}
    units |= {"Roll": "deg", "NormAc": "G", "E1_RPM": "rpm"}
    timed = frame.assign(t=np.arange(len(frame)))
    columns = {
        ("#yyy-mm-dd", "Lcl Date"): moments(timed, date, start),
        ("hh:mm:ss", "Lcl Time"): moments(timed, "%H:%M:%S", start),
        ("hh:mm", "UTCOfst"): ["-05:00"] * len(frame),
        ("ident", "AtvWpt"): [""] * len(frame),
        **{(u, name.replace("_", " ")): frame[name].map(str) for name, u in units.items()},
        ("enum", "GPSfix"): ["3DDiff"] * len(frame),
    }
    rows = [
        list(row) for row in (*zip(*columns, strict=True), *zip(*columns.values(), strict=True))
    ]
    for row in rows[2:5]:  # No fix yet, so no time and no altitude.
        row[:5] = [""] * 5
    for row in rows[2:9]:  # No attitude yet.
        row[8:11] = [""] * 3
    lines = [",".join(cell.rjust(10) for cell in row) for row in rows]
    title = '#airframe_info, log_version="1.00", airframe_name="Trainer", mode=NORMAL, '
    return "\r\n".join([title, *lines])[:-60] + "\0" * 300
