"""Changing limits and measurements with no new fit."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.app.models.sources import change
from stream_igmm.app.queries.flights import get_flight, list_flights
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.store import Recorder, expire_vectors
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import Alert, Description, Install, Policy, Rollback
from stream_igmm.flights.spec import parse_spec
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.versions import list_decisions, stored_model
from stream_igmm.wire.models import load_model, save_model
from tests.cli.running import run, succeed
from tests.console.test_logs import ingested
from tests.console.test_measurements import SPEC as LOG_SPEC
from tests.console.test_measurements import TRUTH, WHOLE, folder  # noqa: F401
from tests.engine.fleets import FLEET, feed, fleet_with
from tests.engine.landings import AIRSPEED, SPEC, landing_model, landing_with, landings

STATED = """
[[limits]]
name = "fast"
when = "airspeed > 141"
hold = 3
[[limits]]
name = "slow"
when = "airspeed < 60"
[measurements]
top_speed = { of = "airspeed", take = "max" }
"""


def flown(prefix="L"):
    """One has a no-data code, which is no slow flying."""
    return [*landings(prefix, 150), landing_with(AIRSPEED, -9, -5, -999, f"{prefix}-gap")]


def service_alerts(flights):
    events = feed(fleet_with(landing_model(STATED)), flights)
    return [each for each in events if isinstance(each, Alert) and each.limit]


@pytest.fixture
def location(new_location):
    return new_location()


@pytest.fixture
def engine(location):
    with open_store(location) as store:
        engine = StoreEngine(store, Policy())
        change(engine.fleet(FLEET), Install, landing_model())
        engine.take(flown())
        yield engine


@pytest.fixture
def limits(location, tmp_path):
    def command(*options, spec=SPEC + STATED, model=("--fleet", FLEET), store=location):
        (path := tmp_path / "new.toml").write_text(spec)
        return run("model", "limits", *model, "--spec", path, "--store", store, *options)

    return command


def limit_alerts(store):
    return sorted(each.alert_id for each in all_alerts(store) if each.message.get("limit"))


def counted(store, fleet, limit):
    found = list_flights(store, fleet, alerted=Measure(limit=limit), limit=1000)
    return {each.flight_id for each in found.items}


def test_the_past_is_judged_as_the_service_would_have_and_alerts_only_if_asked(engine, limits):
    store, fleet, expected = engine.store, engine.fleet(FLEET), service_alerts(flown())
    before, fast = fleet.load(), [each.flight_id for each in expected]
    shown = json.loads(limits("--json").out)
    assert len(fast) > 5
    assert {each["name"]: each["flights"] for each in shown["limits"]} == {"fast": fast, "slow": []}
    tops = [each.vector.reshape(4, -1)[AIRSPEED].max() for each in flown()]
    assert shown["measurements"][0]["distribution"]["median"] == pytest.approx(np.median(tops))
    assert fleet.load().version == before.version

    assert limits("--apply", "--reason", "SOP 12").code == 0
    assert [each.reason for each in fleet.load().log[len(before.log) :]] == ["SOP 12"]
    assert (counted(store, FLEET, "fast"), limit_alerts(store)) == (set(fast), [])
    assert get_flight(store, FLEET, "L0").measurements == {"top_speed": pytest.approx(tops[0])}
    vectors = np.array([each.vector for each in flown("N")])
    old, new = (each.assess(vectors).scores.log_likelihood for each in (before, fleet.load()))
    assert np.array_equal(old, new)

    for _ in range(2):
        assert limits("--apply", "--past-alerts").code == 0
        assert limit_alerts(store) == sorted(each.alert_id for each in expected)
    assert fleet.load().version == before.version + 1

    change(fleet, Rollback, before)
    engine.take(flown("N"))
    later = {each.flight_id for each in service_alerts(flown("N"))}
    assert counted(store, FLEET, "fast") == {*fast, *later}


def test_flights_whose_vectors_have_gone_are_not_counted_as_within_a_new_limit(engine, limits):
    expire_vectors(engine.store, 0)
    engine.take(landings("N", 10))
    shown = json.loads(limits("--apply", "--json").out)
    assert (shown["flights_tried"], shown["flights_untried"]) == (10, 151)
    with population_of(engine.store, FLEET) as population:
        assert Measure(limit="fast").count(population).among.sum() == 10


def test_a_spec_that_does_not_suit_the_model_is_refused_with_the_reason(engine, limits):
    before = engine.fleet(FLEET).load()
    for spec, reason in [
        (SPEC + 'pitch = {}\n[[limits]]\nname = "up"\nwhen = "pitch > 9"', "tests pitch"),
        (SPEC + "pitch = {}", "pitch"),
        (SPEC.replace("-20", "-19"), "window"),
        (SPEC.replace('"kt"', '"m/s"'), "airspeed"),
        (SPEC.replace('height = { unit = "ft" }', ""), "height"),
        (SPEC + '[anchor]\nbefore = "height > 5"\nafter = "height < 5"', "anchor"),
    ]:
        ran = limits("--apply", spec=spec)
        assert ran.code
        assert reason in ran.err
    assert engine.fleet(FLEET).load().version == before.version


@pytest.mark.parametrize("fits_itself", [True, False])
def test_only_a_changed_programme_replaces_them(location, limits, fits_itself):
    def send(prefix, count, stated="", history=100):
        told, flights = Description.of_spec(parse_spec(SPEC + stated, ""), history), []
        for flight in landings(prefix, count):
            flight.description, flight.layout = told, told.layout.hash
            flights.append(flight)
        engine.take(flights)

    with open_store(location) as store:
        engine = StoreEngine(store, Policy())
        send("A", 100 if fits_itself else 5)
        if not fits_itself:
            change(engine.fleet(FLEET), Install, landing_model())
        assert limits("--apply").code == 0
        send("B", 1)
        send("C", 1, history=50)
        assert len(stored_model(store, FLEET).limits.in_force) == 2
        send("D", 1, STATED.replace('"slow"', '"stall"'))
        assert stored_model(store, FLEET).limits.in_force[1].name == "stall"


def test_a_model_that_was_fitted_with_no_spec_takes_limits_too(tmp_path, limits):
    path, model = tmp_path / "m.igmm", landing_model()
    layout = replace(model.layout, spec=None)
    baseline = replace(model.baseline, layout=layout)
    model = replace(model, layout=layout, layout_hash=layout.hash, baseline=baseline, lineage="b")
    save_model(model, path)
    with open_store(tmp_path / "backtest.db") as store:
        fleet = fleet_with()
        events = fleet.obey(Install(FLEET, model), 0.0) + feed(fleet, flown())
        Recorder(store).record(flown(), events)
        given = {"model": [path], "store": store.name}
        assert limits("--apply", spec=SPEC + "pitch = {}", **given).code == 1
        assert limits("--apply", "--past-alerts", **given).code == 0

        expected = sorted(each.alert_id for each in service_alerts(flown()))
        raised = feed(fleet_with(load_model(path)), flown())
        live = sorted(each.alert_id for each in raised if isinstance(each, Alert) and each.limit)
        assert live == limit_alerts(store) == expected != []
        assert load_model(path).layout.hash == layout.hash


def test_a_file_gets_the_limits_and_nothing_that_its_backtest_learned(tmp_path, limits):
    path, model, fleet = tmp_path / "m.igmm", landing_model(), fleet_with(batch_size=50)
    save_model(model, path)
    with open_store(tmp_path / "backtest.db") as store:
        Recorder(store).record(
            flown(), fleet.obey(Install(FLEET, model), 0.0) + feed(fleet, flown())
        )
        for stated in (STATED, STATED.replace("141", "142")):
            assert limits("--apply", spec=SPEC + stated, model=[path], store=store.name).code == 0
        assert load_model(path).state.seen == model.state.seen < fleet.model.state.seen
        assert load_model(path).limits.in_force == stored_model(store, FLEET).limits.in_force != ()
        assert len(list_decisions(store, FLEET)) == 3
        assert counted(store, FLEET, "fast") < {a.flight_id for a in service_alerts(flown())}


def test_whole_logs_are_judged_from_their_stored_rows(folder, tmp_path):  # noqa: F811
    stated = LOG_SPEC.replace("airspeed > 300", "airspeed > 105") + 'long = { take = "duration" }'
    (spec := tmp_path / "new.toml").write_text(stated)
    with ingested(folder, tmp_path / "logs.db") as store:
        given = "model", "limits", "--fleet", WHOLE, "--spec", spec, "--store", store.name
        before, fast = limit_alerts(store), list(TRUTH.index[TRUTH.top_speed > 105])
        shown = json.loads(succeed(*given, "--json", "--apply", "--past-alerts"))
        assert [each["flights"] for each in shown["limits"]] == [list(TRUTH.dropna().index), fast]
        assert counted(store, WHOLE, "too fast") == set(fast)
        assert len(limit_alerts(store)) == len(before) + len(fast)
        assert get_flight(store, WHOLE, fast[0]).measurements["long"] == 120
