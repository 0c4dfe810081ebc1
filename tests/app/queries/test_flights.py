"""One flight against its model, flights like it, patterns, and the model's versions."""

from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.app.queries import NotFound
from stream_igmm.app.queries.compare import Side, compare
from stream_igmm.app.queries.flights import get_flight, list_flights
from stream_igmm.app.queries.patterns import get_pattern, list_patterns
from stream_igmm.app.queries.periods import parse_period
from stream_igmm.app.queries.similar import similar_flights
from stream_igmm.app.queries.versions import list_decisions, list_versions, stored_model
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Freeze, Install, NewModel, fit_model
from stream_igmm.engine.context import all_covariates
from stream_igmm.engine.fleet_model import Cause
from stream_igmm.engine.review.commands import Join, carry_out
from stream_igmm.flights.quality.checks import inspect
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, profile
from stream_igmm.model.scoring import project
from stream_igmm.store import tables
from stream_igmm.store.columns import SKETCH_SIZE
from stream_igmm.store.writing.versions import KEEP_EVERY, PROFILE_TOLERANCE
from tests.store.history import FLEET, NOW, TAKEOFFS, fitted, flown, judged, rows_of, two_months


def medians_of(chart):
    panels = {panel.parameter: panel.bands[2] for panel in chart.panels}
    return np.ravel([panels[name] for name in LAYOUT.names])


def habit(store):
    return list_patterns(store, FLEET)[0]


def test_a_flight_is_drawn_against_the_version_that_judged_it(filled):
    models = {model.version: model for model in two_months().models}
    moved = 0
    for flight in two_months().flights[::13]:
        detail = get_flight(filled, FLEET, flight.flight_id)
        if not detail.score["outlier"]:
            mean, spread = profile(models[detail.model_version].state, detail.score["cluster"])
            assert (abs(medians_of(detail.chart) - mean) <= PROFILE_TOLERANCE * spread).all()
            assert detail.chart_note is None
            latest, _ = profile(models[max(models)].state, detail.score["cluster"])
            moved += (abs(latest - mean) > 2 * PROFILE_TOLERANCE * spread).any()
    assert moved


def test_the_finding_is_marked_and_its_parameter_leads(filled):
    alert = next(alert for alert in two_months().alerts if alert.kind == "outlier")
    finding, leading = (
        alert.explanation[0],
        get_flight(filled, FLEET, alert.flight_id).chart.panels[0],
    )
    assert leading.parameter == finding.parameter
    assert (finding.start, finding.end) in [(each.start, each.end) for each in leading.marked]


def test_a_flight_whose_snapshot_was_never_read_is_drawn_against_the_nearest(store):
    history = two_months()
    events = [event for event in history.events if not isinstance(event, NewModel)]
    Recorder(store).record(history.flights, [NewModel(history.models[-1]), *events])
    detail = get_flight(store, FLEET, "F-00000")
    assert detail.chart
    assert "Version 1 judged the flight, but" in detail.chart_note


def test_a_private_context_is_neither_shown_nor_grouped_by(store):
    shown, private = (replace(f, context={"oat": 31.5}) for f in flown(simulate(2)))
    judged([shown, replace(private, private_context=True)]).record(store)
    assert [get_flight(store, FLEET, f.flight_id).context for f in (shown, private)] == [
        {"oat": 31.5},
        {},
    ]
    assert list_flights(store, FLEET, meta=(("oat", "31.5"),)).total == 1


def test_flights_are_listed_newest_first_in_pages(filled):
    period, seen, cursor = parse_period("2025-03-05", "2025-03-24"), [], None
    while cursor or not seen:
        page = list_flights(
            filled, FLEET, period=period, meta=(("tail", "N3"),), limit=6, cursor=cursor
        )
        seen, cursor = seen + [row.flight_id for row in page.items], page.next
    assert seen == [f"F-{n:05d}" for n in range(239, 39, -1) if n % 7 == 3]
    assert page.total == len(seen)


def test_flights_with_one_time_are_each_listed_once(store):
    judged([replace(f, timestamp=None) for f in flown(simulate(10))]).record(store)
    first = list_flights(store, FLEET, limit=6)
    second = list_flights(store, FLEET, limit=6, cursor=first.next)
    assert (len({row.flight_id for row in first.items + second.items}), second.next) == (10, None)


def test_similar_flights_are_the_nearest_in_the_models_leading_components(filled):
    flights, model = two_months().flights, fitted()
    mended = inspect(model.baseline, np.array([flight.vector for flight in flights]))[0]
    points = project(model.state, mended).components[:, :SKETCH_SIZE]
    for n in range(0, 600, 60):
        distances = np.linalg.norm(points - points[n], axis=1)
        found = similar_flights(filled, FLEET, flights[n].flight_id, count=5)
        theirs = [distances[int(each.flight.flight_id[2:])] for each in found]
        np.testing.assert_allclose(theirs, np.sort(distances)[1:6], rtol=0.01)
    assert 0.1 < found[0].distance < 1


def test_the_habit_awaits_review_with_its_flights_from_before_it_was_a_pattern(filled):
    detail = get_pattern(filled, FLEET, habit(filled).pattern)
    members = list_flights(filled, FLEET, pattern=detail.pattern.pattern, limit=600).items
    late = {
        id_
        for id_, how in zip(TAKEOFFS.ids, TAKEOFFS.procedures, strict=True)
        if how == "late_rotation"
    }
    found = {row.flight_id for row in members}
    assert detail.pattern.status == "provisional"
    assert len(found & late) > 0.9 * max(len(late), len(found))
    assert any(row.pattern != detail.pattern.pattern for row in members)
    assert (
        sum(bucket.rate.count for bucket in detail.growth) == detail.pattern.flights == len(found)
    )
    assert detail.chart.panels[0].parameter == detail.pattern.explanation[0]["parameter"]


def test_the_only_accepted_pattern_is_described_as_in_the_review_list(store):
    model = carry_out(two_months().record(store).models[-1], Join(FLEET, (0, 1)), NOW)[0]
    Recorder(store).record_model(model)
    assert get_pattern(store, FLEET, 0).pattern.summary == "the only accepted pattern"


def test_joined_patterns_share_their_flights(store):
    model = two_months().record(store).models[-1]
    before = {row.pattern: row.flights for row in list_patterns(store, FLEET)}
    Recorder(store).record_model(carry_out(model, Join(FLEET, (0, 1)), NOW)[0])
    joined = get_pattern(store, FLEET, 0).pattern
    assert get_pattern(store, FLEET, 1).pattern == joined
    assert joined.flights == before[0] + before[1]


def test_an_installed_refit_keeps_its_patterns_flights_and_an_unrelated_model_has_none(store):
    model = two_months().record(store).models[-1]
    before = {row.pattern: row.flights for row in list_patterns(store, FLEET)}
    Recorder(store).record_model(carry_out(model, Install(FLEET, fitted(5), force=True), NOW)[0])
    assert {row.pattern: row.flights for row in list_patterns(store, FLEET)} == {
        0: before[0],
        1: before[1],
    }
    assert len(similar_flights(store, FLEET, "F-00000")) == 8
    Recorder(store).record_model(fitted(6))
    assert {row.flights for row in list_patterns(store, FLEET)} == {0}


def test_few_versions_are_kept_whole_and_an_unmoved_cluster_is_stored_once(store):
    model = fitted()
    updates = [replace(model, version=n, cause=Cause.UPDATE) for n in range(2, KEEP_EVERY + 11)]
    for start in range(0, len(updates), 40):
        Recorder(store).record([], map(NewModel, [model, *updates][start : start + 40]))
    versions = list_versions(store, FLEET, limit=1000).items
    assert [row.version for row in versions if row.kept] == [KEEP_EVERY + 10, KEEP_EVERY, 1]
    assert len(rows_of(store, tables.profiles)) == len(model.state.mixture.clusters)
    assert stored_model(store, FLEET, KEEP_EVERY).version == KEEP_EVERY
    with pytest.raises(NotFound, match="listed as kept"):
        stored_model(store, FLEET, 7)


def test_decisions_outlive_the_models_that_held_them(store):
    frozen, _ = carry_out(fitted(), Freeze(FLEET, True), NOW)
    thawed, _ = carry_out(frozen, Freeze(FLEET, False), NOW + 1)
    for model in (frozen, thawed, fitted(5)):
        Recorder(store).record_model(model)
    assert [decision.action for decision in list_decisions(store, FLEET)] == ["unfreeze", "freeze"]


def test_what_the_store_lacks_is_not_found(filled):
    for query in (
        lambda: get_flight(filled, FLEET, "\x00"),
        lambda: get_flight(filled, "other", "F-00000"),
        lambda: get_pattern(filled, FLEET, 10**30),
        lambda: stored_model(filled, FLEET, 10**30),
    ):
        with pytest.raises(NotFound):
            query()


def test_bands_and_comparisons_allow_for_a_flights_context(store):
    def in_weather(takeoffs, temperatures):
        cube = takeoffs.vectors.copy().reshape(-1, len(LAYOUT.names), LAYOUT.samples)
        cube[:, LAYOUT.names.index("airspeed")] += temperatures[:, None]
        vectors = cube.reshape(len(cube), -1)
        return replace(takeoffs, vectors=vectors), [{"oat": t} for t in temperatures.tolist()]

    history, contexts = in_weather(simulate(400, seed=1), np.linspace(0, 30, 400))
    layout = replace(LAYOUT, context=all_covariates(contexts))
    model = fit_model(FLEET, layout, history.vectors, Settings(n_components=2), 0.0, contexts)
    stream, contexts = in_weather(simulate(200, seed=2), np.repeat([3.0, 27.0], 100))
    flights = [replace(f, context=c) for f, c in zip(flown(stream), contexts, strict=True)]
    judged(flights, model).record(store)

    for flight in flights[::40]:
        panels = get_flight(store, FLEET, flight.flight_id).chart.panels
        [airspeed] = [panel for panel in panels if panel.parameter == "airspeed"]
        assert abs(np.median(np.subtract(airspeed.values, airspeed.bands[2]))) < 8
    cold, hot = (Side(meta=(("oat", value),)) for value in ("3", "27"))
    [change] = [c for c in compare(store, FLEET, cold, hot).flying if c.parameter == "airspeed"]
    assert abs(change.difference) < 5
