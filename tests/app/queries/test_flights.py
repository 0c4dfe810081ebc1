"""One flight against its model, flights like it, patterns, and the model's versions."""

from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.app.queries.compare import Side, compare
from stream_igmm.app.queries.flights import get_flight, list_flights, similar_flights
from stream_igmm.app.queries.patterns import get_pattern, list_patterns
from stream_igmm.app.store import Recorder
from stream_igmm.charts.panels import Stretch
from stream_igmm.engine import Freeze, Install, NewModel, fit_model
from stream_igmm.engine.alerting.findings import IMPLIED
from stream_igmm.engine.context import all_context_fields
from stream_igmm.engine.fleet_model import Cause
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import Join, Rename, Review
from stream_igmm.flights.layout import Axis
from stream_igmm.flights.quality import inspect
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status, profile
from stream_igmm.model.scoring import project
from stream_igmm.store import tables
from stream_igmm.store.columns import SKETCH_SIZE
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.versions import list_decisions, list_versions, stored_model
from stream_igmm.store.writing.versions import KEEP_EVERY, PROFILE_TOLERANCE
from stream_igmm.timestamps import parse_period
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
        if not detail.flight.alerts:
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


def assert_findings_lie_on_their_bands(store, alert):
    """Each finding's `expected` is the median of the bands on which its stretch is marked."""
    detail = get_flight(store, FLEET, alert.flight_id or alert.flights[-1])
    panels = [p for each in (detail, *detail.further) for p in each.chart.panels if p.marked]
    for finding in alert.explanation:
        stretch = slice(int(finding.start), int(finding.end) + 1)
        gaps = []
        for panel in panels:
            if panel.parameter == finding.parameter:
                medians = np.array(panel.bands[2][stretch])
                medians = medians.mean() if finding.shape == "offset" else medians
                gaps.append(np.min(np.abs(medians - finding.expected)))
        assert min(gaps) < 0.1 * abs(finding.observed - finding.expected), alert.summary
    return detail


def test_a_flagged_patterns_flight_is_drawn_over_the_bands_that_it_was_measured_against(store):
    model = two_months().models[-1]
    [habit] = {c.pattern.id for c in model.state.mixture.clusters if c.status == "provisional"}
    model, _ = carry_out(model, Review(FLEET, (), Status.FLAGGED, (habit,)), NOW)
    takeoffs = simulate(30, seed=3, first=600, mix={"late_rotation": 1}, fault_rate=0.3)
    alerts = judged(flown(takeoffs), model).record(store).alerts
    details = [
        assert_findings_lie_on_their_bands(store, alert)
        for alert in alerts
        if alert.kind in ("flagged_pattern", "outlier")
    ]
    assert {(each.flight.outlier, each.drawn_against == habit) for each in details} >= {
        (False, False),
        (True, True),
    }
    assert any(each.further for each in details)


def test_a_flight_that_a_digest_names_is_drawn_over_the_nearest_accepted_pattern(filled):
    digest = [alert for alert in two_months().alerts if alert.kind == "new_pattern"][-1]
    assert assert_findings_lie_on_their_bands(filled, digest).drawn_against != digest.pattern


def test_a_flight_that_is_odd_only_given_the_rest_is_drawn_over_what_that_implies(store):
    flights = flown(simulate(20, seed=4))
    for flight in flights:
        flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("height"), 70:78] += 90
    implied = [alert for alert in judged(flights).record(store).alerts if IMPLIED in alert.summary]
    assert implied
    for alert in implied:
        assert_findings_lie_on_their_bands(store, alert)


def test_a_parameter_that_a_pattern_never_varies_has_no_band(filled):
    panels = {p.parameter: p for p in get_flight(filled, FLEET, "F-00001").chart.panels}
    assert panels["flap"].bands == [panels["flap"].values] * 5
    assert np.ptp(panels["gross_weight"].bands, axis=0).min() > 10


def test_a_stretched_track_is_placed_by_its_progress_and_not_in_seconds(store):
    layout = replace(LAYOUT, axis=Axis.TRACK, spec=None)
    model = fit_model(FLEET, layout, simulate(200).vectors, Settings(n_components=2), 0.0)
    [flight] = flown(simulate(1, seed=5))
    flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("roll"), 18:28] += 20
    alert = judged([flight], model).record(store).alerts[0]
    chart = get_flight(store, FLEET, flight.flight_id).chart
    assert alert.summary.endswith("from 20% to 30% of the track")
    assert (chart.time_unit, chart.times[0], chart.times[-1]) == ("%", 0, 100)
    assert chart.panels[0].marked[0] == Stretch(chart.times[18], chart.times[27])


def test_a_flight_is_found_in_any_case_and_with_pasted_spaces(store):
    ids = ["XYZ123", "xYz129", "XYZ2", "ÉCOLE-1", "50%_off"]
    judged([replace(f, flight_id=ids.pop()) for f in flown(simulate(5))]).record(store)
    for search, wanted in {
        " xyz12\N{NO-BREAK SPACE}\t": {"XYZ123", "xYz129"},
        "école": {"ÉCOLE-1"},
        "50%_O": {"50%_off"},
        "%": set(),
    }.items():
        found = list_flights(store, FLEET, id_prefix=search).items
        assert {row.flight_id for row in found} == wanted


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


def test_a_flight_shows_the_name_that_its_pattern_has_today(store):
    model = two_months().record(store).models[-1]
    pattern = get_flight(store, FLEET, "F-00001").flight.pattern
    Recorder(store).record_model(carry_out(model, Rename(FLEET, pattern, "light"), NOW)[0])
    detail = get_flight(store, FLEET, "F-00001")
    assert (detail.flight.pattern_name, detail.bands) == ("light", f"Pattern {pattern} (light)")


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
    layout = replace(LAYOUT, context=all_context_fields(contexts))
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
