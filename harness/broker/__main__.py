"""`make kafka`: the broker in the foreground, on $KAFKA_PORT, with its data in $KAFKA_DATA."""

import argparse
import os
import signal
import sys
import tempfile

from harness.broker.kafka import Broker, Unavailable


def main():
    argparse.ArgumentParser(prog="python -m harness.broker", description=__doc__).parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="kafka-") as fresh:
        folder = os.environ.get("KAFKA_DATA") or fresh
        try:
            broker = Broker(folder, port=int(os.environ.get("KAFKA_PORT") or 19092), jvm=()).start()
        except (Unavailable, RuntimeError) as error:
            return str(error)
        print(f"Kafka is ready on {broker.address}. Its log is {broker.log}", flush=True)
        try:
            return broker.wait()
        except KeyboardInterrupt:
            broker.stop()
            return 0


sys.exit(main())
