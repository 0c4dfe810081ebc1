"""Send flights from your own program. It needs a Kafka client, and nothing of stream-igmm.

    python examples/producer.py localhost:9092 igmm.flights b777 flights.csv

Each row of the file, after its header, is a flight's id and then its vector.
"""

import csv
import json
import sys
from pathlib import Path

from confluent_kafka import Producer

servers, topic, fleet, path = sys.argv[1:]
failures = []
producer = Producer(
    {
        # If the cluster needs a login, add the properties of your --kafka-config here.
        "bootstrap.servers": servers,
        # Keeps the flights in order.
        "enable.idempotence": True,
        # Java's partitioner, which takes a flight straight to its fleet's process.
        "partitioner": "murmur2_random",
        "on_delivery": lambda error, _: error and failures.append(error),
    }
)

with Path(path).open(newline="") as file:
    rows = csv.reader(file)
    next(rows)
    for flight_id, *cells in rows:
        vector = [float(cell) if cell else None for cell in cells]
        flight = {"flight_id": flight_id, "fleet": fleet, "vector": vector}
        producer.produce(topic, key=fleet, value=json.dumps(flight, allow_nan=False))
        while len(producer) > 1000:
            producer.poll(0.1)

producer.flush()
if failures:
    # Running it again is safe: a flight that arrives twice is judged once.
    sys.exit(f"{len(failures)} flights were not delivered: {failures[0].str()}")
