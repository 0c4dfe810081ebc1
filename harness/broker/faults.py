"""`stream-igmm` with traps around its Kafka calls and its updates. The product has no hooks.

    python faults.py FOLDER serve ...

A file in FOLDER that is named after a step arms it once, and holds the action to take there.
"""

import signal
import sys
import time
from pathlib import Path

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException

COMMIT_STEPS = (
    "before-begin",
    "outputs-sent",
    "state-sent",
    "offsets-sent",
    "committing",
    "committed",
)
STEPS = (*COMMIT_STEPS, "fencing", "restoring", "updating")


class Traps:
    """The test's side."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.launcher = (sys.executable, "-P", __file__, self.folder)

    def arm(self, step, action):
        """Actions are `kill`, `freeze`, `hold` (until `release`) and `fail`."""
        assert step in STEPS
        (self.folder / "draft").write_text(action)
        (self.folder / "draft").rename(self.folder / step)

    def sprung(self, step):
        return (self.folder / f"{step}.sprung").exists()

    def release(self, step):
        (self.folder / step).unlink(missing_ok=True)
        (self.folder / f"{step}.sprung").unlink(missing_ok=True)


def set_traps(folder):
    def trap(step, first=lambda: None):
        sprung = folder / f"{step}.sprung"
        try:
            action = (folder / step).read_text()
            first()
            (folder / step).rename(sprung)
        except FileNotFoundError:
            return
        if action == "fail":
            raise KafkaException(KafkaError(KafkaError._FAIL, f"a fault was injected: {step}"))
        if action == "hold":
            while sprung.exists():
                time.sleep(0.02)
        else:
            # Sent to this thread, so that it can't run on while another takes the signal.
            signal.raise_signal({"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])

    class Producer(confluent_kafka.Producer):
        """Flushes before a trap, so that the broker really holds a part of the transaction."""

        def init_transactions(self, *arguments):
            trap("fencing")
            super().init_transactions(*arguments)

        def begin_transaction(self):
            trap("before-begin")
            super().begin_transaction()

        def produce(self, topic, *arguments, **options):
            if topic.endswith(".state"):
                trap("outputs-sent", self.flush)
            super().produce(topic, *arguments, **options)

        def send_offsets_to_transaction(self, *arguments):
            trap("state-sent", self.flush)
            super().send_offsets_to_transaction(*arguments)
            trap("offsets-sent", self.flush)

        def commit_transaction(self):
            trap("committing", self._ask_to_commit)
            super().commit_transaction()
            trap("committed")

        def _ask_to_commit(self):
            self.flush()
            try:
                super().commit_transaction(0.001)
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise

    def trapped(step, function):
        def call(*arguments):
            trap(step)
            return function(*arguments)

        return call

    confluent_kafka.Producer = Producer
    from stream_igmm.engine import learning
    from stream_igmm.service.runtime.state_log import StateLog

    learning.update = trapped("updating", learning.update)
    StateLog.replay = trapped("restoring", StateLog.replay)


if __name__ == "__main__":
    set_traps(Path(sys.argv[1]))
    from stream_igmm.cli.main import main

    main(sys.argv[2:])
