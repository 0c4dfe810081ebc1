"""A made-up flight school: its logs, its programme, and what a store holds of them."""

import numpy as np
import pandas as pd

from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.store.queries.logs import stored_logs
from tests.cli.running import run

PROGRAMME = """
[[aircraft]]
name = "trainer"
files = "t_*"
phases = { takeoff = "ngafid-takeoff", flight = "ngafid-flight" }
"""
FAST = """
[[limits]]
name = "fast"
when = "airspeed > 70"
"""
CIRCUIT = 400


def lesson(seed=0, circuits="LGL", engines=1):
    """Circuits of 400 s, each of which ends in a Landing or a Go-around."""
    times, heights = [0, 30], [0, 0]
    for number, ending in enumerate(circuits):
        lowest = 0 if ending == "L" else 100
        times += [CIRCUIT * number + each for each in (130, 260, 380, 420)]
        heights += [1000, 1000, lowest, lowest]
    height = np.interp(np.arange(times[-1]), times, heights)
    random = np.random.default_rng(seed)
    columns = {
        "AltAGL": height,
        "IAS": np.where(height > 0, 80, 30),
        "GndSpd": np.where(height > 0, 75, 25),
        "VSpd": 60 * np.gradient(height),
        "Pitch": 0,
        "Roll": 0,
        "NormAc": 0,
    } | {f"E{n + 1}_RPM": np.where(height > 0, 2400, 1000) for n in range(engines)}
    return pd.DataFrame(columns) + random.normal(0, 0.1, (len(height), len(columns)))


def text_of(log):
    return log.to_csv(index=False).encode()


class School:
    def __init__(self, home):
        self.folder, self.store = home / "logs", home / "school.db"
        self.programme = home / "programme.toml"
        self.folder.mkdir()
        self.programme.write_text(PROGRAMME)

    def save(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else text_of(content))
        return path

    def command(self, settle=0):
        where = "--programme", self.programme, "--store", self.store
        return ["ingest", self.folder, *where, "--settle", settle]

    def ingest(self, settle=0):
        return run(*self.command(settle))

    def records(self):
        with open_store(self.store) as store:
            return sorted(stored_logs(store), key=lambda record: record.key)

    def fates(self):
        return [(each.file, each.status, each.log_id) for each in self.records()]

    def alerts(self):
        with open_store(self.store) as store:
            return [alert.message for alert in all_alerts(store)]

    def events(self):
        return events_in(self.alerts())


def events_in(alerts):
    """Those of whole logs."""
    return sorted(
        (each["log_id"], each["limit"].removeprefix("example: "), first["start"], first["end"])
        for each in alerts
        if each["kind"] == "exceedance" and each["fleet"].endswith("-flight")
        for first in each["explanation"][:1]
    )
