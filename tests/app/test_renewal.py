"""Renewing a model from its store."""

import json
import shutil
from dataclasses import replace
from itertools import compress

import numpy as np
import pytest

from harness import console
from harness.broker.kafka import wait_until
from stream_igmm.app.models.auto_renewal import AutoRenewal
from stream_igmm.app.models.renewal import apply_renewal, renewal_advice, try_renewal
from stream_igmm.app.models.sources import ModelFile, change
from stream_igmm.app.store import RecordedModel, Recorder, expire_vectors, with_its_store
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import Freeze, Install, Policy, Review, Rollback, fit_model
from stream_igmm.engine.renewal import Rejudged
from stream_igmm.engine.review.commands import Rename
from stream_igmm.engine.review.decision_log import Signature, Stale
from stream_igmm.errors import InputError
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.renewal import StoredFlights
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from stream_igmm.store.queries.versions import stored_model
from stream_igmm.wire.models import load_model, save_model
from tests.cli.running import run
from tests.engine.fleets import FLEET, alerts, feed, flag, fleet_with, obey, takeoff_model, takeoffs

NOISE, LATE = {"noise_abatement": 1}, {"late_rotation": 1}
MIX = {"standard": 0.55, "noise_abatement": 0.25, "late_rotation": 0.1}


def slow(count, first):
    """A second habit: 25 kt slow after lift-off."""
    flights = takeoffs(count, first=first, mix={"standard": 1})
    for flight in flights:
        flight.vector[145:165] -= 25
    return flights


def fresh(mix):
    return takeoffs(200, first=90_000, mix=mix)


def pattern_of(model, flights):
    ids = Rejudged(model, flights).scores.pattern
    return model.state.mixture.pattern(np.bincount(ids).argmax())


def alerting(model, flights):
    return Rejudged(model, flights).alerting.mean()


def decide(fleet, status, flights):
    change(fleet, Review, (), status, (pattern_of(fleet.load(), flights).id,))


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A new procedure is accepted, one habit is flagged, and another awaits review.

    The history's heavy take-offs are never flown again, so the store has none.
    """
    path = tmp_path_factory.mktemp("renewal") / "store.db"
    with open_store(path) as store:
        engine = StoreEngine(store, Policy())
        fleet = engine.fleet(FLEET)
        change(fleet, Install, takeoff_model())
        engine.take(takeoffs(400, first=1000, mix=MIX))
        decide(fleet, Status.ACCEPTED, fresh(NOISE))
        decide(fleet, Status.FLAGGED, fresh(LATE))
        for name, mix in {"quiet": NOISE, "late": LATE, "heavy": {"heavy": 1}}.items():
            change(fleet, Rename, pattern_of(fleet.load(), fresh(mix)).id, name)
        later = takeoffs(900, first=2000, mix=MIX, fault_rate=0.01) + slow(100, 5000)
        engine.take([later[row] for row in np.random.default_rng(0).permutation(len(later))])
        faults = [a.alert_id for a in all_alerts(store) if a.severity == "high" and a.flight_id]
        add_verdict(store, faults, Verdict.CONFIRMED, "", "ann")
        return path, try_renewal(store, fleet.load())


@pytest.fixture
def fleet(flown, tmp_path):
    with open_store(shutil.copy(flown[0], tmp_path / "store.db")) as store:
        yield StoreEngine(store).fleet(FLEET)


@pytest.fixture
def renewal(flown):
    return flown[1]


def test_a_renewal_keeps_every_pattern_and_ends_staleness(fleet, renewal):
    store, before, trial = fleet.engine.store, fleet.load(), renewal.trial
    assert renewal_advice(store, before).helps
    assert trial.old.staleness > 1.2
    assert trial.new.staleness == pytest.approx(1, abs=0.07)
    assert trial.confirmed_tried
    assert not trial.losses

    apply_renewal(fleet, renewal, signature=Signature("ann"))
    after = fleet.load()
    assert after.state.mixture.patterns == before.state.mixture.patterns
    assert after.log[:-1] == before.log
    assert (after.log[-1].action, after.log[-1].by) == (
        "renew",
        "ann",
    )
    assert not renewal_advice(store, after).helps
    for habit, status in ((fresh(LATE), Status.FLAGGED), (slow(200, 9000), Status.PROVISIONAL)):
        assert pattern_of(after, habit) == pattern_of(before, habit)
        assert pattern_of(after, habit).status is status
        assert alerting(after, habit) > 0.99
        assert Rejudged(after, habit).scores.outlier.mean() < 0.15
    assert alerting(after, fresh(NOISE)) < 0.05


def test_an_accepted_pattern_with_no_stored_flight_does_not_start_to_alert(fleet, renewal):
    apply_renewal(fleet, renewal)
    heavy = fresh({"heavy": 1})
    assert pattern_of(fleet.load(), heavy).name == "heavy"
    assert alerting(fleet.load(), heavy) < 0.06


def test_decisions_made_during_a_renewal_stand(fleet, renewal):
    decide(fleet, Status.FLAGGED, fresh(NOISE))
    decide(fleet, Status.ACCEPTED, slow(200, 9000))
    change(fleet, Rename, pattern_of(fleet.load(), fresh(LATE)).id, "")
    before = fleet.load()
    apply_renewal(fleet, renewal)
    after = fleet.load()
    assert after.state.mixture.patterns == before.state.mixture.patterns
    assert alerting(after, fresh(NOISE)) == 1
    assert alerting(after, slow(200, 9000)) < 0.2
    assert pattern_of(after, fresh(NOISE)).id not in after.state.record.patterns
    # This was sent from a page that showed the model before it was renewed.
    change(fleet, Rename, 0, "usual", signature=Signature(lineage=before.lineage))


def nose_high(count, first):
    flights = takeoffs(count, first=first, mix=NOISE)
    for flight in flights:
        flight.vector[7 * 90 + 55 : 7 * 90 + 75] += 8
    return flights


def test_a_pattern_born_and_flagged_during_a_renewal_outlives_it_and_its_rollback(fleet, renewal):
    earlier, habit = fleet.snapshot(), nose_high(200, 9000)
    fleet.engine.take(nose_high(60, 6000) + takeoffs(140, first=7000, mix=MIX))
    decide(fleet, Status.FLAGGED, habit)
    flagged = pattern_of(fleet.load(), habit)
    apply_renewal(fleet, renewal)
    assert pattern_of(fleet.load(), habit) == flagged
    assert Rejudged(fleet.load(), habit).scores.outlier.mean() < 0.2
    assert any(c.recent.names[:1] for c in fleet.load().state.mixture.clusters_of(flagged.id))

    change(fleet, Rollback, earlier)
    assert fleet.load().lineage == earlier.lineage
    assert pattern_of(fleet.load(), habit) == flagged
    assert alerting(fleet.load(), habit) == 1
    assert alerting(fleet.load(), fresh(NOISE)) < 0.1


def test_a_renewal_is_refused_once_its_model_has_been_replaced(fleet, renewal):
    change(fleet, Rollback, fleet.snapshot())
    with pytest.raises(Stale):
        apply_renewal(fleet, renewal)


def test_with_no_vectors_left_there_is_nothing_to_fit_on(fleet):
    expire_vectors(fleet.engine.store, 0)
    with pytest.raises(InputError, match="0 approved flights"):
        try_renewal(fleet.engine.store, fleet.load())


@pytest.fixture
def backtested(tmp_path):
    file, path, engine = tmp_path / "b777.igmm", tmp_path / "store.db", fleet_with(takeoff_model())
    save_model(engine.model, file)
    with open_store(path) as store:
        Recorder(store).record_model(engine.model)
        Recorder(store).record(flights := takeoffs(300, first=1000), feed(engine, flights))
    return file, path, engine


def test_a_store_that_missed_its_files_renewal_catches_up(backtested):
    file, path, _ = backtested
    with open_store(path) as store:
        source = RecordedModel(store, file)
        renewal, behind = try_renewal(store, source.load()), stored_model(store, FLEET)
        save_model(behind, file)
        apply_renewal(ModelFile(file), renewal)  # As if killed before the store was told.
        assert stored_model(store, FLEET).lineage == behind.lineage != load_model(file).lineage
        change(with_its_store(ModelFile(file), store), Freeze, True)
        assert stored_model(store, FLEET).log == load_model(file).log
        assert stored_model(store, FLEET).lineage == renewal.fitted.lineage


def test_a_fit_of_the_same_vectors_under_other_names_is_not_the_stores_model(tmp_path):
    renamed = replace(LAYOUT.parameters[0], name="other"), *LAYOUT.parameters[1:]
    own, other = (
        fit_model(FLEET, layout, simulate(60).vectors, Settings(), 0.0)
        for layout in (LAYOUT, replace(LAYOUT, parameters=renamed))
    )
    save_model(other, tmp_path / "other.igmm")
    with open_store(tmp_path / "store.db") as store:
        Recorder(store).record_model(own)
        with pytest.raises(InputError):
            RecordedModel(store, tmp_path / "other.igmm")


def test_a_renewal_is_tried_on_other_logs_than_it_is_fitted_on(fleet):
    logs = [replace(f, log_id=f"log {n // 5}") for n, f in enumerate(takeoffs(200, first=8000))]
    fleet.engine.take(logs)
    with population_of(fleet.engine.store, FLEET) as population:
        stored = StoredFlights(population, fleet.load())
        fitted = {flight.log_id for flight in stored.sample().flights}
        tried = {flight.log_id for _, part in stored.read(stored.recent) for flight in part}
    assert fitted & tried == {None}
    assert 4 <= len(tried) < len(fitted)


def test_a_file_changes_only_with_apply_and_together_with_its_backtests_store(backtested, tmp_path):
    file, path, engine = backtested
    saved, command = file.read_bytes(), ["model", "renew", file, "--store", path, "--json"]
    assert not json.loads(run(*command).out)["applied"]
    assert file.read_bytes() == saved
    assert json.loads(run(*command, "--apply").out)["applied"]
    renewed = load_model(file)
    assert renewed.version == engine.model.version + 1
    assert renewed.log[-1].action == "renew"
    assert load_model(tmp_path / "b777.v1.igmm").lineage == engine.model.lineage != renewed.lineage


def test_unattended_renewal_happens_once_and_not_in_a_freeze(fleet):
    def renewals_after_a_look():
        AutoRenewal(fleet.engine.store, fleet.engine.fleet).look()
        return [each.by for each in fleet.load().log if each.action == "renew"]

    change(fleet, Freeze, True)
    assert renewals_after_a_look() == []
    change(fleet, Freeze, False)
    assert renewals_after_a_look() == ["auto-renew"]
    assert renewals_after_a_look() == ["auto-renew"]


def test_ingest_renews_unattended_if_asked(fleet, tmp_path):
    (logs := tmp_path / "logs").mkdir()
    command = "ingest", logs, "--programme", "ngafid", "--store", fleet.engine.store.name
    for options, last in (([], "name"), (["--auto-renew"], "renew")):
        assert run(*command, *options).code == 0
        assert fleet.load().log[-1].action == last


def test_the_console_renews_unattended_if_asked(fleet):
    with console.command("console", "--store", fleet.engine.store.name, "--auto-renew") as client:
        wait_until(lambda: fleet.load().log[-1].by == "auto-renew", "the renewal")
        assert client.read("model", fleet=FLEET)["lineage"] == fleet.load().lineage


def test_a_renewal_that_would_lose_a_confirmed_alert_needs_force(fleet):
    """The old model's threshold is so high that it alerts on ordinary flights."""
    store, model = fleet.engine.store, fleet.load()
    threshold = replace(model.state.threshold, r=model.state.threshold.r + 12)
    change(fleet, Install, replace(model, state=replace(model.state, threshold=threshold)))
    events = fleet.engine.take(takeoffs(60, first=8000, mix={"standard": 1}))
    raised = alerts(events, "outlier")
    add_verdict(store, [alert.alert_id for alert in raised], Verdict.CONFIRMED, "", "ann")
    version, command = fleet.load().version, ["model", "renew", *fleet.arguments(), "--apply"]

    refused = run(*command, "--json")
    lost = set(json.loads(refused.out)["confirmed_lost"])
    assert lost & {alert.flight_id for alert in raised}
    AutoRenewal(store, fleet.engine.fleet).look()
    assert (refused.code, fleet.load().version) == (1, version)
    assert run(*command, "--force").code == 0
    assert fleet.load().log[-1].action == "renew"


def test_only_flights_that_nothing_speaks_against_are_fitted_on(fleet):
    store, model = fleet.engine.store, fleet.load()
    raised = [alert for alert in all_alerts(store) if alert.flight_id]
    judged = Rejudged(model, flights := takeoffs(900, first=2000, mix=MIX, fault_rate=0.01))
    harmless = {each.flight_id for each in compress(flights, ~judged.objectionable)}
    chosen = [a for a in raised if a.kind == "outlier" and a.flight_id in harmless][:4]
    for alert, verdict in zip(chosen, Verdict, strict=True):
        own = [each.alert_id for each in raised if each.flight_id == alert.flight_id]
        add_verdict(store, own, verdict, "", "ann")
    with population_of(store, FLEET) as population:
        stored = StoredFlights(population, model)
        drawn, everyone = stored.sample(), stored.read(np.flatnonzero(stored.cleared))
        cleared = {flight.flight_id for _, part in everyone for flight in part}
        tried = {flight.flight_id for _, part in stored.read(stored.recent) for flight in part}
    assert [alert.flight_id in cleared for alert in chosen] == [
        verdict is Verdict.FALSE_ALARM for verdict in Verdict
    ]
    assert tried.isdisjoint(flight.flight_id for flight in drawn.flights)
    assert cleared.isdisjoint(each.flight_id for each in compress(flights, judged.unapproved))


@pytest.mark.parametrize("parameters", [(8, 9), (9, 8)], ids=["one more", "one fewer"])
def test_a_fit_with_other_parameters_keeps_flags_and_names(parameters):
    def fitted(count, seed):
        layout = replace(LAYOUT, parameters=LAYOUT.parameters[:count])
        history = simulate(400, seed=seed, mix={"standard": 0.7, "late_rotation": 0.3}).vectors
        return fit_model(FLEET, layout, history[:, : layout.size], Settings(n_components=2), 0.0)

    def late_pattern(model):
        cut = [replace(each, vector=each.vector[: model.layout.size]) for each in fresh(LATE)]
        return pattern_of(model, cut)

    engine = fleet_with(fitted(parameters[0], seed=1))
    id_ = late_pattern(engine.model).id
    for command in (flag(id_), Rename(FLEET, id_, "late")):
        obey(engine, command)
    flagged = late_pattern(engine.model)
    assert obey(engine, Install(FLEET, fitted(parameters[1], seed=2))).ok
    assert late_pattern(engine.model) == flagged
    assert len(engine.model.state.record.patterns) == 1


def test_finding_the_approved_flights_takes_work_in_proportion_to_the_alerts(tmp_path):
    def sqlite_steps():
        steps = []
        with population_of(store, FLEET) as population:
            driver = population.connection.connection.driver_connection
            driver.set_progress_handler(lambda: steps.append(1), 100)
            assert 0 < StoredFlights(population, model).cleared.mean() < 1
            driver.set_progress_handler(None, 0)
        return len(steps)

    model = fit_model(FLEET, LAYOUT, simulate(300).vectors, Settings(alpha=0.2), 0.0)
    with open_store(tmp_path / "store.db") as store:
        engine = StoreEngine(store, Policy(batch_size=5000))
        change(engine.fleet(FLEET), Install, model)
        engine.take(takeoffs(300, first=1000))
        few = sqlite_steps()
        engine.take(takeoffs(900, first=2000))

        assert sqlite_steps() < 6 * few
