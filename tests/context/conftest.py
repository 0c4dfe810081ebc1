"""Files of approaches whose speed depends on the temperature, and pitch on the runway."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import succeed

SPEC = """
window = { start = 0, end = 5 }

[parameters]
excess = { expression = "IAS - VAPP", unit = "kt" }
pitch = { unit = "deg" }

[context]
temperature = { column = "OAT", unit = "C" }

[[limits]]
name = "nose high"
when = "pitch > 10.5"
"""


def write_flights(folder, name, count, mean_temperature):
    """Writes NAME.csv, and returns the flights' rows for an info table."""
    rng = np.random.default_rng(count)
    ids, is_08 = [f"{name}{n}" for n in range(count)], rng.random(count) < 0.5
    oat, target = rng.normal(mean_temperature, 6, count), rng.normal(135, 8, count)
    speed, pitch = (
        target + 0.5 * oat + rng.normal(size=count),
        4 + 4 * is_08 + rng.normal(size=count),
    )
    if name == "later":
        speed[7::50] -= 12
        speed[200::3] += 25
        oat[::40] = np.nan
    columns = {"flight_id": ids, "OAT": oat, "VAPP": target, "IAS": speed, "pitch": pitch}
    log = pd.DataFrame({key: np.repeat(values, 6) for key, values in columns.items()})
    log.insert(1, "t", np.tile(np.arange(6), count))
    log[["IAS", "pitch"]] += rng.normal(0, 0.2, (len(log), 2))
    log.round(3).to_csv(folder / f"{name}.csv", index=False)
    landed = pd.date_range("2025-03-01", periods=count, freq="h")
    runways = np.where(is_08, "08", "26L")
    return pd.DataFrame({"flight_id": ids, "runway": runways, "tail": "N007", "landed": landed})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("context")
    (folder / "spec.toml").write_text(SPEC)
    (folder / "key").write_text("0123456789abcdef0123456789abcdef\n")
    info = [write_flights(folder, "past", 300, 5), write_flights(folder, "later", 420, 9)]
    pd.concat(info).to_csv(folder / "info.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def fit(files):
    """Fits with the spec and the runway, and gives what was printed."""

    def run(name, *options):
        context = (
            "--spec",
            files / "spec.toml",
            "--context",
            "runway",
            "--info",
            files / "info.csv",
        )
        return succeed("fit", files / "past.csv", *context, "--out", files / name, *options)

    return run


@pytest.fixture(scope="module")
def model_file(files, fit):
    fit("m.igmm")
    return files / "m.igmm"
