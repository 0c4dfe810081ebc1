import csv
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.engine import AlertKind, Flight, Reason, Review, Scored
from stream_igmm.engine.alerting.digests import surge_alert
from stream_igmm.errors import InputError
from stream_igmm.model import Status
from stream_igmm.wire.alerts import read_alert
from stream_igmm.wire.flights import decode_flight
from stream_igmm.wire.outputs import encode_alert, encode_csv_rows, encode_scores
from tests.engine.fleets import (
    AWAY,
    FLEET,
    alerts,
    feed,
    fleet_with,
    flights,
    only,
    point_model,
    scores,
    takeoff_model,
    takeoffs,
)
from tests.engine.watches import fast, start
from tests.wire.damage import damaged
from tests.wire.decoding import decode_alert
from tests.wire.schemas import FOLDER, valid

PAGE = FOLDER.parent / "reference/messages.md"


@pytest.fixture(scope="module")
def events():
    fleet = fleet_with(point_model())
    blank = Flight('<b>"\n\x1b[2J', FLEET, np.full(3, np.nan), 17, {"note": "</script>"})
    fleet.obey(start(fast()), 0.0)
    made = feed(fleet, [blank, *flights("usual", 60), *flights("away", 40, AWAY)])
    made += fleet.obey(Review(FLEET, (1,), Status.FLAGGED), 0.0)
    made += feed(fleet, flights("habit", 3, AWAY))
    gappy = takeoffs(20, fault_rate=0.5)
    for flight in gappy:
        flight.vector[100] = np.nan
    return [*made, surge_alert(fleet.model), *feed(fleet_with(takeoff_model()), gappy)]


def test_every_kind_of_alert_meets_the_schema_and_reads_back(events):
    assert {alert.kind for alert in alerts(events)} == set(AlertKind)
    for alert in alerts(events):
        valid("alert", encode_alert(alert))
        assert decode_alert(encode_alert(alert)) == alert


def test_scores_meet_the_schema_and_equal_the_rows(events):
    messages = [valid("score", m) for run in only(Scored, events) for m in encode_scores(run)]
    assert sum(message.pop("filled", False) for message in messages) == 20
    assert [messages[0].pop(name) for name in ("timestamp", "meta")] == [17, {"note": "</script>"}]
    lineages = {message.pop("lineage") for message in messages}
    assert lineages == {point_model().lineage, takeoff_model().lineage}
    assert messages == [{"fleet": FLEET} | row for row in scores(events)]


@pytest.mark.parametrize("value", [1e38, 1e300, -1.7e308])
@pytest.mark.parametrize("where", [slice(100, 101), slice(None)], ids=["once", "throughout"])
@pytest.mark.filterwarnings("error")
def test_an_absurd_value_gives_an_alert_in_finite_numbers(value, where):
    fleet, [flight] = fleet_with(takeoff_model()), takeoffs(1)
    flight.vector[where] = value
    made = feed(fleet, [flight])
    kinds = [valid("alert", encode_alert(alert))["kind"] for alert in alerts(made)]
    assert (kinds, fleet.batched) == (["data_quality", "outlier"], 0)
    assert valid("score", *encode_scores(*only(Scored, made)))["outlier"]


@given(data=st.data())
def test_a_damaged_alert_is_refused_or_is_an_alert(events, data):
    value = data.draw(st.binary() | damaged(encode_alert(alerts(events)[0])))
    try:
        alert, _ = read_alert(value)
    except InputError:
        return
    assert alert.kind == json.loads(value)["kind"]


def first_cell(events, flight_id):
    run = only(Scored, events)[0]
    one = {"uncertain_context": [()], "log_ids": [flight_id], "measurements": [{flight_id: None}]}
    text = encode_csv_rows(replace(run, flight_ids=(flight_id,), **one)).decode()
    [row] = csv.reader(io.StringIO(text, newline=""))
    assert len(row) == 13
    assert (row[-2], json.loads(row[-1])) == (row[0], {flight_id: None})
    return row[0]


@pytest.mark.parametrize("flight_id", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", '=",\n'])
def test_an_id_like_a_formula_is_marked_as_text(events, flight_id):
    assert first_cell(events, flight_id) == "'" + flight_id


@pytest.mark.parametrize("flight_id", ["007", "-5", "F-1", 'a,"b"', "a\rb", "a\nb", "a;=1", "é"])
def test_any_other_id_reads_back_as_it_was(events, flight_id):
    assert first_cell(events, flight_id) == flight_id


def test_the_examples_in_the_docs_are_valid():
    flight, score, *others = re.findall(r"```json\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert decode_flight(flight.encode()).flight_id == valid("flight", flight)["flight_id"]
    valid("score", score)
    assert [valid("alert", alert)["kind"] for alert in others] == ["outlier", "new_pattern"]


def test_the_docs_list_every_reason_and_kind():
    assert [name for name in (*Reason, *AlertKind) if f"| `{name}` |" not in PAGE.read_text()] == []
