"""What the demo shows. Every alert in it has come from the service, through Kafka."""

import json
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import Feedback
from stream_igmm.app.ingest.destinations import ToKafka
from stream_igmm.client import live
from stream_igmm.client.publishing import Send, sending
from stream_igmm.demo import feed
from stream_igmm.demo.airline import WATCH, is_steep
from stream_igmm.demo.narrator import Narrator
from stream_igmm.engine import Command, Freeze, Install, Review
from stream_igmm.engine.renewal import Drawn, Rejudged, refit
from stream_igmm.engine.review.commands import Renew, StartWatch
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.engine.watches import Watch, flight_features
from stream_igmm.errors import InputError
from stream_igmm.flights.simulator import LAYOUT, USUAL, simulate
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.topics import TopicShape, prepare
from stream_igmm.model import Status
from stream_igmm.model.teaching.learner import teach
from stream_igmm.service.observe.health import Health
from stream_igmm.service.observe.logs import configure_logs
from stream_igmm.service.observe.metrics import Metrics
from stream_igmm.service.options import Options
from stream_igmm.service.server import serve
from stream_igmm.severity import Severity
from stream_igmm.wire.alerts import read_alert

FLEET = "demo-takeoff"

_LOGS, _FAULTS_IN_LOGS = 4, 0.2
_KEPT_FOR_THE_TRIAL = 100
_ANSWERS, _AT_ONCE = 30, 4
_SIGNATURE = Signature("demo", "Simulated.")
_FLIGHTS_PER_STEP = 25
_TIMEOUT = 60.0


def run_demo(deployment: Deployment, seed: int, feedback: Feedback) -> None:
    """Run on the broker that the user named, or else on an embedded one."""
    if deployment.bootstrap_servers is None and deployment.config_file is None:
        with embedded_broker(deployment.prefix) as connection:
            _play(connection, seed)
        return
    with deployment.connect() as connection:
        # Under a prefix in use, the demo's service would take partitions from the real service.
        if connection.reach().topics.keys() & set(connection.topics):
            taken = connection.prefix
            connection = replace(connection, prefix=f"{taken}-demo-{uuid.uuid4().hex[:6]}")
            feedback.note(f"The prefix {taken} is in use, so the demo takes {connection.prefix}.")
        _play(connection, seed)


def _play(connection: Connection, seed: int) -> None:
    shape, narrator = prepare(connection, create=True), Narrator()
    broker = "an embedded broker" if connection.embedded else connection.bootstrap_servers
    narrator.title(f"stream-igmm on {broker}, with simulated flights")

    narrator.heading(f"1. A flying school's {_LOGS} Garmin logs are checked against stated limits")
    # Before the service starts, since `ingest` forks.
    to_kafka = ToKafka(lambda: nullcontext(connection), create_topics=True, partitions=1)
    feed.ingest_logs(to_kafka, _LOGS, _FAULTS_IN_LOGS, seed)

    with (
        _running_service(connection) as service,
        _output_consumer(connection, shape) as consumer,
        sending(connection) as send,
    ):
        airline = _Airline(connection, shape, service, consumer, send, narrator, seed)
        airline.listen_until(lambda: narrator.logs_searched == _LOGS)
        airline.listen_to_the_rest()

        narrator.heading(f"2. A model learns what is usual from {feed.HISTORY:,} airline take-offs")
        model = feed.fit_on_history(FLEET, seed)
        airline.command(Install(FLEET, model))
        narrator.describe(model)

        narrator.heading("3. 300 flights land, a few with a fault that no rule describes")
        airline.fly(300, USUAL)

        narrator.heading("4. 300 more, and a noise-abatement departure comes into use")
        airline.fly(300, feed.WITH_NEW_PROCEDURE)

        narrator.heading("5. An analyst accepts the new pattern, and 200 more land")
        if patterns := narrator.new_patterns():
            review = Review(FLEET, (), Status.ACCEPTED, patterns, signature=_SIGNATURE)
            narrator.remark(airline.command(review))
        airline.fly(200, feed.WITH_NEW_PROCEDURE)

        narrator.heading("6. The model is renewed: fitted again on the flights that had no alert")
        _renew(airline, narrator)

        narrator.heading("7. The analyst teaches it to watch for steep climb-outs; 200 more land")
        _teach(airline, narrator)
        airline.fly(200, feed.WITH_NEW_PROCEDURE)

    narrator.sum_up()
    narrator.close(
        "The embedded broker is only for this demo: delivery guarantees need real Kafka."
        if connection.embedded
        else f"The demo's topics, {connection.prefix}.*, are still on the broker."
    )


def _renew(airline: "_Airline", narrator: Narrator) -> None:
    """As `model renew` does, but on flights in memory, since a store needs an extra."""
    old, approved = live.current(airline.connection, FLEET), narrator.with_no_alert()
    drawn, tried = approved[:-_KEPT_FOR_THE_TRIAL], approved[-_KEPT_FOR_THE_TRIAL:]
    new, _ = refit(old, Drawn(drawn, np.ones(len(drawn)), np.ones(len(drawn), bool)))
    all_of_them = np.ones(len(tried), bool)
    before, after = (Rejudged(each, tried).staleness(all_of_them) for each in (old, new))
    narrator.remark(
        f"On {len(tried)} later flights its staleness goes from {before:.2f} to {after:.2f}. "
        "At 1, it suits them as well as its history."
    )
    narrator.remark(airline.command(Renew(FLEET, new, signature=_SIGNATURE)))


def _teach(airline: "_Airline", narrator: Narrator) -> None:
    """As the console does: two examples, and then the questions that the learner chooses."""
    vectors = np.array([flight.vector for flight in narrator.with_no_alert()])
    features, steep = flight_features(LAYOUT, vectors, []), is_steep(vectors)
    asked = np.flatnonzero(steep)[:2].tolist()
    while True:
        others = np.setdiff1d(np.arange(len(steep)), asked)
        lesson = teach(features[asked], steep[asked], features[others])
        if len(asked) >= _ANSWERS:
            break
        asked += others[lesson.questions(lesson.priority(features[others]), _AT_ONCE)].tolist()
    narrator.remark(f"It gets two examples, and asks about {len(asked) - 2} flights: yes or no?")
    watch = Watch.of(WATCH, Severity.LOW, lesson)
    narrator.remark(airline.command(StartWatch(FLEET, watch, LAYOUT.hash, signature=_SIGNATURE)))
    narrator.watching()


@dataclass(frozen=True)
class _Airline:
    """Sends flights to the service, and passes what comes back to the narrator."""

    connection: Connection
    shape: TopicShape
    service: Future[None]
    consumer: Consumer
    send: Send
    narrator: Narrator
    seed: int

    def fly(self, count: int, mix: Mapping[str, float]) -> None:
        for _ in range(count // _FLIGHTS_PER_STEP):
            first = feed.HISTORY + self.narrator.sent
            takeoffs = simulate(
                _FLIGHTS_PER_STEP, seed=self.seed, mix=mix, fault_rate=feed.FAULT_RATE, first=first
            )
            self.narrator.expect(FLEET, takeoffs)
            for message in feed.messages(FLEET, takeoffs):
                self.send(FLEET.encode(), message)
            self.listen_until(lambda: self.narrator.scored == self.narrator.sent)
        # This command changes nothing. The service answers it only after the update in progress,
        # so by then the digests have been sent.
        self.command(Freeze(FLEET, frozen=False))
        self.listen_to_the_rest()

    def command(self, command: Command) -> str:
        outcome = live.send_command(self.connection, self.shape, command, wait=_TIMEOUT)
        if outcome is None:
            raise self._no_answer_error()
        return outcome.message

    def listen_to_the_rest(self) -> None:
        while self._poll(0.2):
            pass

    def listen_until(self, is_done: Callable[[], bool]) -> None:
        due = time.monotonic() + _TIMEOUT
        while not is_done():
            self._poll(0.02)
            if self.service.done() or time.monotonic() > due:
                raise self._no_answer_error()

    def _poll(self, seconds: float) -> bool:
        """Pass one score or alert to the narrator. Returns False if nothing came in time."""
        message = self.consumer.poll(seconds)
        if message is not None and not message.error():
            value = message.value() or b""
            if message.topic() == self.connection.topics.alerts:
                self.narrator.alert(read_alert(value)[0])
            else:
                self.narrator.score(json.loads(value))
        return message is not None

    def _no_answer_error(self) -> BaseException:
        failure = self.service.exception() if self.service.done() else None
        return failure or InputError("the service does not answer. Try `stream-igmm check`.")


@contextmanager
def _running_service(connection: Connection) -> Iterator[Future[None]]:
    configure_logs("error")
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(serve, connection, Options(), stop, Metrics(), Health())
        finally:
            stop.set()


@contextmanager
def _output_consumer(connection: Connection, shape: TopicShape) -> Iterator[Consumer]:
    topics = (connection.topics.alerts, connection.topics.scores)
    homes = {shape.home(FLEET), shape.home(feed.WHOLE_LOGS)}
    with closing(connection.consumer()) as consumer:
        consumer.assign([TopicPartition(topic, home, 0) for topic in topics for home in homes])
        yield consumer


@contextmanager
def embedded_broker(prefix: str) -> Iterator[Connection]:
    """librdkafka's in-process cluster.

    It speaks Kafka's protocol on loopback, but it doesn't fence, compact or hide aborted records,
    and keeps only the last few MiB of a partition. It shows nothing about delivery guarantees.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        [broker] = host.list_topics(timeout=PATIENCE).brokers.values()
        yield Connection(f"{broker.host}:{broker.port}", prefix, embedded=True)
    finally:
        host.close()
