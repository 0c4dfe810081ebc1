"""Specs with limits and measurements, and the flights that they make of logs."""

import numpy as np
import pandas as pd

from stream_igmm.app.ingest.phases import flights_of
from stream_igmm.engine import Description
from stream_igmm.flights.cut.cutting import recordings_of
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.reading import conventions_of, tables_for
from stream_igmm.flights.spec import parse_spec
from stream_igmm.wire.flights import decode_flight, encode_flight

WHOLE = "trainer-flight"
PARAMETERS = """
[parameters]
height = { column = "AltAGL", unit = "ft" }
airspeed = { column = "IAS", unit = "kt" }
roll = { column = "Roll", unit = "deg", no_data = -999 }
"""
GO_AROUND = """
[[limits]]
name = "go-around"
when = "height < 200"
unless = ["height <= 20", "airspeed < 60"]
"""


def bank(more=""):
    return f'[[limits]]\nname = "bank"\nwhen = ["height < 500", "abs(roll) > 30"]\n{more}\n'


def described(rules, rate=1, parameters=PARAMETERS):
    return Description.of_spec(parse_spec(f"[log]\nrate = {rate}\n{parameters}{rules}", "whole"))


def level(rows=100):
    return pd.DataFrame({"AltAGL": np.full(rows, 400.0), "IAS": 80.0, "Roll": 0.0})


def whole(frame, description, name="log"):
    """The log's one flight, as the service receives it."""
    [flight] = _received(Table(f"{name}.csv", name, frame), description, WHOLE)
    return flight


def from_files(paths, description, fleet=WHOLE):
    layout = description.layout
    tables = tables_for(paths, layout, Remarks(conventions=conventions_of(layout)))
    return [flight for table in tables for flight in _received(table, description, fleet)]


def _received(table, description, fleet):
    flights = flights_of(recordings_of(table, description.layout), description, fleet)
    return [decode_flight(encode_flight(flight)) for flight in flights]
