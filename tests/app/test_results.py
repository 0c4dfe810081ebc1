"""The application's functions return what happened, and leave all printing to a front end."""

from stream_igmm.app.alerts import read_alerts
from stream_igmm.app.backtest import backtest
from stream_igmm.app.feedback import Feedback
from stream_igmm.app.fit import fit
from stream_igmm.app.simulate import write_takeoffs
from stream_igmm.engine import Policy
from stream_igmm.model import Settings


class Notes(Feedback):
    def __init__(self):
        self.lines = []

    def note(self, line):
        self.lines.append(line)


def test_fitting_backtesting_and_reading_alerts_print_nothing(tmp_path, capfd):
    history, flights, model, alerts = (tmp_path / name for name in ("h.csv", "f.csv", "m", "a"))
    write_takeoffs(history, 120)
    write_takeoffs(flights, 30, first=1000, fault_rate=0.5)

    fitted = fit([history], model, fleet="b777", settings=Settings(n_components=1))
    assert fitted.flights_used + len(fitted.left_out) == 120

    summary = backtest(model, [flights], Policy(batch_size=20), alerts=alerts).summary
    assert (summary.flights, summary.updates, summary.model_version) == (30, 1, 2)

    with alerts.open("a") as file:
        file.write("{damaged\n")
    notes = Notes()
    outliers = list(read_alerts(alerts, kind="outlier", feedback=notes))
    assert len(outliers) == summary.alerts["outlier"] > 0
    [note] = notes.lines
    assert note.startswith(f"Skipped line {sum(summary.alerts.values()) + 1}:")
    assert capfd.readouterr() == ("", "")
