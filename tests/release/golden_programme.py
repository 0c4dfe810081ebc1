"""A release's golden programme: what `ingest` keeps of a school's logs, in a store and on Kafka.

    *.toml           the programme, a spec with a window, one with none, and a restatement of that
    later/           one log that was taken, and some that came after the state was stored
    logs.db.gz       the store, which runs its own engine; logs.sql.gz on PostgreSQL
    answers.json     what the console answered from it
    later.json       the scores and alerts that the later logs then gave
    topics.msgpack   the same state on Kafka, with the later logs sent but not yet judged
    model.igmm       the trainers' model, with a watch
    commands.msgpack commands for that model, by name

The trainers have a model. The visitors wait for theirs until the later logs come.
"""

import gzip
import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import msgpack

from harness.console import command
from harness.postgres import Postgres
from stream_igmm.app.ingest.destinations import ToStore
from stream_igmm.app.ingest.folder import Folder
from stream_igmm.app.ingest.programme import load_programme
from stream_igmm.app.ingest.run import Ingest
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import Alert, Outcome, Review, Scored
from stream_igmm.engine.events import Measured
from stream_igmm.engine.renewal import refit
from stream_igmm.engine.review.commands import Renew, SetLimits, StartWatch, StopWatch
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.flights.circuits import simulate_logs
from stream_igmm.flights.layout import Limit, Measurement, Take
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.records import Record
from stream_igmm.kafka.topics import TopicShape
from stream_igmm.model import Status
from stream_igmm.service.options import Options, PartitionSetup
from stream_igmm.service.runtime.state_log import Bookmark, Position, StateLog, Times
from stream_igmm.severity import Severity
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts
from stream_igmm.store.queries.logs import restated_fleets, stored_logs
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.renewal import StoredFlights
from stream_igmm.wire.commands import encode_command, encode_outcome
from stream_igmm.wire.descriptions import encode_description
from stream_igmm.wire.flights import encode_flight
from stream_igmm.wire.logs import RESTATED, encode_log
from stream_igmm.wire.models import save_model
from stream_igmm.wire.outputs import encode_alert, encode_measured, encode_scores
from tests.cli.running import run, succeed
from tests.release.golden_store import keep

TRAINERS, WHOLE_LOGS, VISITORS = "trainer-approach", "trainer-flight", "visitor-approach"
VISITORS_HISTORY = 12
WATCH, OTHER_WATCH = "fast final", "fast again"
NEW_LIMIT = Limit("dive", "airspeed > 99", -60.0, -5.0, 10.0, Severity.LOW, unless="height > 900")
NEW_MEASUREMENT = Measurement("lowest_speed", Take.MIN, "airspeed", "height > 50")
TIMES = Times(last_flight=1_798_761_600.0, unreviewed={7: 1_798_675_200.0})
STALE = Outcome(TRAINERS, False, "a colleague has decided meanwhile", 9, stale=True)
TOPIC_IDS = {"flights": "AAAAAAAAAAAAAAAAAAAAAg"}

_READINGS = """\
[log]
time = "Lcl Time"
speed = "airspeed"
date_order = "dmy"
zone = "UTC"

[parameters]
height = { column = "AltMSL", unit = "ft", kind = "relative" }
airspeed = { column = "IAS", unit = "kt" }
roll = { column = "Roll", unit = "deg" }
"""
_FILES = {
    "programme.toml": f"""\
history = 40

[[aircraft]]
name = "trainer"
files = "trainer_*"
engines = 1
phases = {{ approach = "approach.toml", flight = "whole.toml" }}

[[aircraft]]
name = "visitor"
files = ["visitor_*"]
history = {VISITORS_HISTORY}
meta = ["UTCOfst"]
phases = {{ approach = "approach.toml" }}
""",
    "approach.toml": f"""{_READINGS}
[anchor]
before = "height above runway > 200"
after = ["height above runway <= 20", "airspeed < 60"]
back_to = "height above runway > 10"

[window]
start = -75
end = 0
rate = 0.2

[measurements]
speed_at_200_ft = {{ of = "airspeed", when = "height < 200", take = "first" }}
steepest_bank = {{ of = "abs(roll)", take = "max" }}

[[limits]]
name = "steep turn"
when = "abs(roll) > 40"
unless = "airspeed > 100"
""",
    "whole.toml": f"""{_READINGS}
[measurements]
time_in_the_air = {{ when = "height > 50", take = "duration" }}

[[limits]]
name = "go-around"
when = "height < 200"
unless = ["height <= 20", "airspeed < 60"]
hold = 3
severity = "low"
""",
}
_FILES["restated.toml"] = _FILES["whole.toml"].replace(
    "[measurements]", '[measurements]\ntop_speed = { of = "airspeed", take = "max" }'
)
_OF_A_SCORE = "fleet", "flight_id", "log_id", "log_likelihood", "outlier", "measurements"
_OF_AN_ALERT = "fleet", "flight_id", "alert_id", "kind", "limit", "watch", "timestamp", "meta"
_KAFKA = Connection("unused")
_FAST = 74.0  # kt at 200 ft
_DAY = datetime(2027, 1, 1, tzinfo=UTC)


def write_programme(folder, postgres_folder, scratch):
    for name, text in _FILES.items():
        (folder / name).write_text(text)
    earlier, later = scratch / "earlier", folder / "later"
    _write_logs(earlier, "trainer", 0, 18, fault_rate=0.0)
    _write_logs(earlier, "trainer", 18, 4, fault_rate=0.9)
    _write_logs(earlier, "visitor", 30, 2, fault_rate=0.0)
    _write_logs(later, "trainer", 22, 3, fault_rate=0.9)
    _write_logs(later, "visitor", 32, 1, fault_rate=0.0)
    shutil.copy(earlier / "trainer_00.csv.gz", later / "trainer_copy.csv.gz")
    (earlier / "notes.txt").write_text("Of no aircraft type.\n")
    (earlier / "trainer_empty.csv").write_text("Lcl Time,IAS\n")

    store = scratch / "logs.db"
    answers = _work_on(store, folder, earlier)
    keep(folder / "logs.db.gz", store.read_bytes(), answers)
    with open_store(store) as opened:
        engine = StoreEngine(opened)
        _write_commands(engine, folder)
        records = _state_records(engine) + _log_records(stored_logs(opened))
        records += [
            Record(_KAFKA.logs_topic, fleet.encode() + RESTATED, encode_description(description))
            for fleet, description in restated_fleets(opened)
        ]
        sent = _keep_what_comes_later(engine, folder, folder)
    flights = (
        Record(_KAFKA.topics.flights, f.fleet.encode(), encode_flight(f)) for f in sent.flights
    )
    records += [*flights, *_log_records(sent.logs)]
    (folder / "topics.msgpack").write_bytes(msgpack.packb(records))

    with Postgres() as server:
        store = server.new_database()
        answers = _work_on(store, folder, earlier)
        keep(postgres_folder / "logs.sql.gz", server.dump(store), answers)
        with open_store(store) as opened:
            _keep_what_comes_later(StoreEngine(opened), folder, postgres_folder)


class Witness(ToStore):
    """Keeps what `ingest` gives to a store, and the messages that come of it."""

    def __init__(self, engine):
        super().__init__(engine)
        self.flights, self.logs, self.scores, self.alerts = [], [], [], []

    def write(self, flights, records):
        events = super().write(flights, records)
        self.flights += flights
        self.logs += records
        for event in events:
            match event:
                case Scored():
                    self.scores += map(json.loads, encode_scores(event))
                case Measured():
                    self.scores.append(json.loads(encode_measured(event)))
                case Alert():
                    self.alerts.append(json.loads(encode_alert(event)))
        return events


def ingest_later(engine, folder):
    witness = Witness(engine)
    Ingest(Folder(folder / "later", 0), load_programme(folder / "programme.toml"), witness).once()
    return witness


def of_trainers(messages):
    """In a fixed order. What the visitors' fit makes of their flights may differ in a release."""
    return sorted(
        (each for each in messages if each["fleet"] != VISITORS),
        key=lambda each: (each["fleet"], each["flight_id"], each.get("alert_id")),
    )


def _write_logs(folder, aircraft, first, count, fault_rate):
    folder.mkdir(exist_ok=True)
    logs = simulate_logs(count, _DAY, fault_rate=fault_rate, first=first)
    for number, log in enumerate(logs, first):
        title, *rows = (line.split(",") for line in log.text.splitlines())
        kept = [title, *([*row[:5], row[8]] for row in rows)]
        text = "\n".join(map(",".join, kept)).encode()
        (folder / f"{aircraft}_{number:02d}.csv.gz").write_bytes(gzip.compress(text, mtime=0))


def _work_on(store, folder, logs):
    """Ingest, add a measurement, start a watch and judge an alert. Returns the answers."""
    options = "--programme", folder / "programme.toml", "--settle", 0, "--batch-timeout", "36500d"
    assert "Refused: 1 file" in run("ingest", logs, *options, "--store", store).out
    # So that the later logs are judged by the stored model, whatever a release would learn.
    succeed("model", "freeze", "--fleet", TRAINERS, "--store", store)
    restating = "--fleet", WHOLE_LOGS, "--spec", folder / "restated.toml", "--apply"
    succeed("model", "limits", *restating, "--store", store)
    fleet = {"fleet": TRAINERS}
    watch = fleet | {"watch": WATCH}
    with command("console", "--store", store) as console:
        names = sorted(each["flight_id"] for each in console.read("flights", **fleet)["items"])
        for name in names[-30:]:
            speed = console.read("flight", **fleet, flight_id=name)["measurements"][
                "speed_at_200_ft"
            ]
            console.write("watches/answers", **watch, flight_id=name, answer=speed > _FAST)
        console.write("watches/skips", **watch, flight_id=names[0])
        [taught] = console.read("watches", **fleet)
        start = {"lineage": taught["lineage"], "reason": "long landings", "severity": "high"}
        console.write("watches/start", **watch, **start)
        event, *_ = console.read("alerts", fleet=WHOLE_LOGS)["items"]
        verdicts = f"alerts/{event['alert_id']}/verdicts"
        console.write(verdicts, verdict="confirmed", comment="traffic on the runway")

        questions = [
            *((path, {}) for path in ("logs", "alerts", verdicts)),
            ("log", {"log_id": event["flight_id"]}),
            ("flights", {"fleet": VISITORS}),
            ("trends/measurement", fleet | {"name": "steepest_bank"}),
            *((path, fleet) for path in ("watches", "limits", "model/decisions")),
        ]
        answers = [[path, query, console.read(path, **query)] for path, query in questions]
        # Not its next question, which a later learner may choose otherwise.
        return [*answers, ["watch", watch, {"answers": console.read("watch", **watch)["answers"]}]]


def _write_commands(engine, folder):
    model = engine.fleet(TRAINERS).load()
    save_model(model, folder / "model.igmm")
    with population_of(engine.store, TRAINERS) as population:
        renewed, _ = refit(model, StoredFlights(population, model).sample())
    pattern, layout = min(model.state.mixture.patterns), model.layout.hash

    def flag(**condition):
        signature = Signature("analyst", "seen", model.lineage, **condition)
        return Review(TRAINERS, (), Status.FLAGGED, (pattern,), signature=signature)

    commands = {
        "if_status": flag(statuses=((pattern, Status.ACCEPTED),)),
        "if_another_status": flag(statuses=((pattern, Status.PROVISIONAL),)),
        "if_version": StopWatch(TRAINERS, WATCH, signature=Signature(version=model.version)),
        "if_an_earlier_version": StopWatch(TRAINERS, WATCH, signature=Signature(version=1)),
        "start_watch": StartWatch(TRAINERS, replace(model.watches[0], name=OTHER_WATCH), layout),
        "stop_watch": StopWatch(TRAINERS, WATCH),
        "renew": Renew(TRAINERS, renewed),
        "set_limits": SetLimits(TRAINERS, (NEW_LIMIT,), (NEW_MEASUREMENT,), layout),
    }
    encoded = {name: encode_command(each) for name, each in commands.items()}
    encoded["outcome"] = encode_outcome(STALE)
    (folder / "commands.msgpack").write_bytes(msgpack.packb(encoded))


def state_log(topics):
    return StateLog(PartitionSetup(0, topics, TopicShape(1, 512 << 10), Options()))


def _state_records(engine):
    log, names = state_log(_KAFKA.topics), engine.states.names()
    position = Position(Bookmark.at(0), Bookmark.at(0), 1, len(names), topic_ids=TOPIC_IDS)
    return [
        *(
            each
            for name in names
            for each in log.save_fleet(engine.states.copy_of(name).checkpoint())
        ),
        *log.save_times(TRAINERS, TIMES),
        *log.save_position(position),
    ]


def _log_records(logs):
    return [
        Record(_KAFKA.logs_topic, f"{each.file}/{each.number}".encode(), encode_log(each))
        for each in logs
    ]


def _keep_what_comes_later(engine, folder, out):
    """Only what follows from the stored state: wording and new incidents are a release's own."""
    stored = {alert.message["incident"] for alert in all_alerts(engine.store, AlertFilter())}
    witness = ingest_later(engine, folder)
    scores = [
        {key: each[key] for key in _OF_A_SCORE if key in each}
        for each in of_trainers(witness.scores)
    ]
    alerts = [
        {key: each[key] for key in _OF_AN_ALERT if key in each}
        | ({"incident": each["incident"]} if each["incident"] in stored else {})
        for each in of_trainers(witness.alerts)
    ]
    (out / "later.json").write_text(json.dumps({"scores": scores, "alerts": alerts}) + "\n")
    return witness
