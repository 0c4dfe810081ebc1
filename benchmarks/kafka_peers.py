"""What a user would write in place of the service: a plain exactly-once loop. It learns nothing.

python -m benchmarks.kafka_peers SERVERS FLIGHTS_TOPIC PREFIX [OPTIONS]
"""

import argparse
import json
import time

import joblib
import msgpack
import numpy as np
from confluent_kafka import TopicPartition

from stream_igmm.kafka.connection import Connection

CONSTANT = json.dumps({"flight_id": "F0", "log_likelihood": -123.456, "outlier": False}).encode()


def scorer(path):
    """Scores a list of messages in one call."""
    pipeline, threshold = joblib.load(path)

    def score(values):
        flights = [msgpack.unpackb(value) for value in values]
        vectors = np.array([np.frombuffer(flight["vector"], "<f4") for flight in flights], float)
        for flight, likelihood in zip(
            flights, pipeline.score_samples(vectors).tolist(), strict=True
        ):
            verdict = {"log_likelihood": likelihood, "outlier": likelihood <= threshold}
            yield json.dumps({"flight_id": flight["flight_id"], **verdict}).encode()

    return score


def one_by_one(score):
    return lambda values: (result for value in values for result in score([value]))


def no_work(values):
    return [CONSTANT] * len(values)


def loop(connection, topic, score, gather):
    """A transaction for each poll, or for all the full polls of `gather` seconds.

    The clients are tuned as the service's are.
    """
    consumer = connection.consumer({"group.id": connection.group, "enable.partition.eof": False})
    producer = connection.producer(
        {"transactional.id": connection.transactional_id(0), "delivery.report.only.error": True}
    )
    producer.init_transactions()
    consumer.subscribe([topic])
    scores = connection.topics.scores
    while True:
        if (first := consumer.poll(0.1)) is None:
            continue
        producer.begin_transaction()
        until = time.monotonic() + gather
        messages = [first, *consumer.consume(999, 0)]
        while messages:
            results = score([message.value() for message in messages])
            for message, result in zip(messages, results, strict=True):
                producer.produce(scores, result, message.key())
            position = TopicPartition(topic, 0, messages[-1].offset() + 1)
            more = len(messages) >= 100 and time.monotonic() < until
            messages = consumer.consume(1000, 0.02) if more else []
        producer.send_offsets_to_transaction([position], consumer.consumer_group_metadata())
        producer.commit_transaction()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("servers", "topic", "prefix"):
        parser.add_argument(name)
    parser.add_argument("--model", help="scikit-learn's pipeline; without it no work is done")
    parser.add_argument("--one-by-one", action="store_true", help="a call for each flight")
    parser.add_argument("--gather", type=float, default=0.0)
    arguments = parser.parse_args()
    score = scorer(arguments.model) if arguments.model else no_work
    if arguments.one_by_one:
        score = one_by_one(score)
    loop(Connection(arguments.servers, arguments.prefix), arguments.topic, score, arguments.gather)


if __name__ == "__main__":
    main()
