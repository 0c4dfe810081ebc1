"""Writing sample flights, for someone who has none at hand."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from stream_igmm.app.files import writing_result
from stream_igmm.errors import InputError
from stream_igmm.flights.circuits import simulate_logs
from stream_igmm.flights.simulator import USUAL, Takeoffs, long_table, simulate

_SHARE_OF_EACH_PROCEDURE = 0.1


def write_takeoffs(
    out: Path,
    count: int,
    *,
    first: int = 0,
    fault_rate: float = 0.0,
    procedures: Iterable[str] = (),
    seed: int = 0,
) -> Takeoffs:
    """Write simulated take-offs as CSV. `procedures` are flown in addition to the usual ones."""
    added = dict.fromkeys(procedures, _SHARE_OF_EACH_PROCEDURE)
    usual = {name: share * (1 - sum(added.values())) for name, share in USUAL.items()}
    with writing_result(out) as file:
        takeoffs = simulate(count, seed=seed, mix=usual | added, fault_rate=fault_rate, first=first)
        file.writelines(long_table(takeoffs))
    return takeoffs


def write_logs(
    folder: Path, count: int, *, first: int = 0, fault_rate: float = 0.0, seed: int = 0
) -> list[str]:
    """Write a flying school's latest logs in Garmin's format, and return the planted faults."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from error
    faults: list[str] = []
    now = datetime.now(UTC)
    for log in simulate_logs(count, now, seed=seed, fault_rate=fault_rate, first=first):
        with writing_result(folder / log.name) as file:
            file.write(log.text.encode())
        faults += log.faults
    return faults
