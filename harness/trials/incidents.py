"""Does a person hear of one cause once, and of every other cause too? On data in its own order."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from harness.trials.alerts import FLEET
from harness.trials.streams import DATA
from stream_igmm.engine import Alert, Checkpoint, Fleet, Flight, Policy, fit_model, run_inline
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.model import Settings
from stream_igmm.notify.incidents import Bookmark, Incidents
from stream_igmm.notify.message import read_notice
from stream_igmm.timestamps import DAY
from stream_igmm.wire.outputs import encode_alert


class Story(NamedTuple):
    """A fleet to which something happens on the first days of its stream."""

    model: object
    flights: list
    days: int
    """How many days that lasts."""

    @property
    def end(self):
        return (self.flights[0].timestamp // DAY + self.days) * DAY


def _story(layout, history, ids, vectors, times, meta, days):
    columns = zip(ids, vectors, times.tolist(), meta.to_dict("records"), strict=True)
    flights = [Flight(id_, FLEET, *rest) for id_, *rest in columns]
    return Story(fit_model(FLEET, layout, history, Settings(), 0.0), flights, days)


def _table(name, ids):
    return pd.read_csv(DATA / name, dtype=str).set_index("flight_id").loc[list(ids)]


def _seconds(dates):
    return pd.to_datetime(dates).astype("datetime64[s]").astype("int64")


@cache
def atlanta():
    """The flow reverses for two days. A day's flights are spread evenly over it."""
    layout, history, _ = read_history([DATA / "atlanta/history.csv.gz"])
    stream = read_flights([DATA / "atlanta/stream.csv.gz"], layout)
    info = _table("atlanta/labels.csv", stream.ids)
    by_day = info.groupby("date")["date"]
    times = _seconds(info["date"]) + DAY * by_day.cumcount() // by_day.transform("size")
    meta = info[["flow", "runway"]]
    return _story(layout, history.vectors, stream.ids, stream.vectors, times, meta, days=2)


@cache
def trajair():
    """Fitted on a day of runway 26, after which runway 08 is used for two days and more."""
    layout, flights, _ = read_history([DATA / "trajair/flights.csv.gz"])
    info = _table("trajair/info.csv", flights.ids)
    n = (info["day"] == "1").sum()
    info, vectors = info[n:], flights.vectors
    times = (18_000 + info["day"].astype(int)) * DAY + info["second"].astype(int)
    meta = info[["runway", "aircraft"]]
    return _story(layout, vectors[:n], flights.ids[n:], vectors[n:], times, meta, days=2)


@cache
def screws():
    """Fitted on the sound runs among the first 1,000, so that the commonest fault is new."""
    layout, flights, _ = read_history([DATA / "screws/flights.csv.gz"])
    info, n = _table("screws/labels.csv", flights.ids), 1_000
    history = flights.vectors[:n][info["label"][:n].to_numpy() == "0"]
    times, meta = _seconds(info["date"][n:]), info[["stop_reason"]][n:]
    return _story(layout, history, flights.ids[n:], flights.vectors[n:], times, meta, days=2)


STORIES = {"Atlanta": atlanta, "trajair": trajair, "screws": screws}


def timed_alerts(model, flights):
    """Each alert, after the time of the flight that raised it."""
    fleet = Fleet(Checkpoint(FLEET, model), Policy())
    return [
        (flight.timestamp, event)
        for flight in flights
        for event in run_inline(fleet, [flight], 0.0)
        if isinstance(event, Alert)
    ]


def notifications(timed, until, *, at_once=False):
    """The notices in each message, if no two alerts come close enough to share one.

    The alerts arrive at their flights' times, or else all `at_once`, and the clock runs `until`.
    """
    incidents, sent, start = Incidents(0, Bookmark(0, 0)), [], timed[0][0]
    arrivals = [(start if at_once else time, alert) for time, alert in timed if time < until]
    for offset, (time, alert) in enumerate([*arrivals, (until, None)]):
        sent.append(incidents.summaries(min(time, incidents.bookmark.due)))
        if alert and incidents.admit(
            offset, notice := read_notice(encode_alert(alert)), time, time
        ):
            sent.append([notice])
        incidents.position = offset + 1
    return [message for message in sent if message]


def figures(story):
    timed = timed_alerts(story.model, story.flights)
    during = [alert for time, alert in timed if time < story.end]
    later = [alert for time, alert in timed if time >= story.end]
    paced = notifications(timed, story.end)
    return {
        "alerts": len(during),
        "incidents": len({alert.incident for alert in during}),
        "messages at once": len(notifications(timed, story.end, at_once=True)),
        "messages in real time": len(paced),
        "first is sent": paced[0][0].alert_id == during[0].alert_id,
        "later alerts": len(later),
        "later high": sum(alert.severity == "high" for alert in later),
    }


def with_planted_faults(story, seed):
    """Its flights, with unrelated faults in some of those of its first days, and their ids.

    Each of the first two parameters gets a step up and one down, of twice its range in a
    usual flight, over a fifth of a flight; and one flight loses most of a parameter.
    """
    random, samples = np.random.default_rng(seed), story.model.layout.samples
    flights = list(story.flights)
    during = sum(flight.timestamp < story.end for flight in flights)
    ranges = np.ptp(story.model.state.profiles[0].reshape(-1, samples), axis=1)
    faults = [(0, np.nan), *((p, side * ranges[p]) for p in (0, 1) for side in (-2, 2))]
    places = random.choice(np.arange(1, during), len(faults), replace=False).tolist()
    for place, (parameter, step) in zip(places, faults, strict=True):
        length = samples * 3 // 4 if np.isnan(step) else samples // 5
        start = parameter * samples + random.integers(samples - length)
        vector = flights[place].vector.copy()
        vector[start : start + length] += step
        flights[place] = replace(flights[place], vector=vector)
    return flights[:during], {flights[place].flight_id for place in places}


def planted_faults_notified(story, seed):
    """How many are sent as they are raised, and not just in a summary; and of how many."""
    flights, planted = with_planted_faults(story, seed)
    events = run_inline(Fleet(Checkpoint(FLEET, story.model), Policy()), flights, 0.0)
    incidents = Incidents(0, Bookmark(0, 0))
    notices = [read_notice(encode_alert(each)) for each in events if isinstance(each, Alert)]
    sent = [each for offset, each in enumerate(notices) if incidents.admit(offset, each, 0, 0)]
    told = {id_ for each in sent if each.new_pattern is None for id_ in each.flights}
    return len(planted & told), len(planted)
