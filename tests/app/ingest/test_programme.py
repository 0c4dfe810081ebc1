import pytest

from stream_igmm.app.ingest.programme import load_programme
from stream_igmm.errors import InputError
from stream_igmm.flights.toml_files import PROGRAMMES, SPECS
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.logs import fleets_without_model
from stream_igmm.store.writing.states import FleetStates
from tests.app.ingest.school import FAST, PROGRAMME, lesson
from tests.cli.running import succeed

OWN_SPEC = '[log]\nrate = 1\n[parameters]\nheight = { column = "AltAGL" }\n'


@pytest.mark.parametrize("name", PROGRAMMES.shipped())
def test_a_shipped_programme_loads_by_name_and_covers_whole_flights(name):
    assert any(phase.spec.whole_log for phase in load_programme(name).aircraft[0].phases)


@pytest.mark.parametrize("phase", ["flight", "takeoff"])
def test_limits_applied_with_no_model_hold_for_new_logs_until_the_programme_changes(school, phase):
    def alerting_after(name):
        school.save(f"{name}.csv", lesson(len(name)))
        assert school.ingest().code == 0
        return sorted({each["log_id"] for each in school.alerts() if each["limit"] == "fast"})

    shipped, own = SPECS.find(f"ngafid-{phase}").read_text(), school.programme.with_name("own.toml")
    own.write_text(shipped)
    school.programme.write_text(PROGRAMME.replace(f"ngafid-{phase}", own.name))
    (wanted := own.with_name("wanted.toml")).write_text(shipped + FAST)
    assert alerting_after("t_1") == []
    where = "--fleet", f"trainer-{phase}", "--store", school.store
    succeed("model", "limits", *where, "--spec", wanted, "--apply")
    assert alerting_after("t_22") == ["t_22"]
    assert alerting_after("t_333") == ["t_22", "t_333"]
    own.write_text(shipped + FAST.replace("70", "170"))
    assert alerting_after("t_4444") == ["t_22", "t_333"]


def test_a_spec_is_found_beside_the_programme_and_before_a_shipped_one(school):
    school.programme.write_text("history = 40\n" + PROGRAMME)
    school.programme.with_name("ngafid-flight").write_text(OWN_SPEC)
    takeoff, flight = load_programme(school.programme).aircraft[0].phases
    assert (takeoff.fleet, takeoff.description.history) == ("trainer-takeoff", 40)
    assert (flight.fleet, flight.description.layout.names) == ("trainer-flight", ("height",))


@pytest.mark.parametrize(
    ("pattern", "matched"),
    [
        ("t_*", ["t_1.csv", "T_2.CSV", "march/t_3.csv"]),
        ("march/*", ["march/t_3.csv", "march/a/b.csv"]),
        ("**/t_?.csv", ["t_1.csv", "T_2.CSV", "march/t_3.csv"]),
    ],
)
def test_a_pattern_chooses_files_by_their_path_or_name(school, pattern, matched):
    school.programme.write_text(PROGRAMME.replace("t_*", pattern))
    files = ["t_1.csv", "T_2.CSV", "march/t_3.csv", "march/a/b.csv", "cat_4.csv"]
    assert list(filter(load_programme(school.programme).type_of, files)) == matched


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "aircraft"),
        ("[[aircraft]\n", "line 1"),
        ("histroy = 40\n" + PROGRAMME, "histroy"),
        ("history = 3\n" + PROGRAMME, "history"),
        (PROGRAMME + PROGRAMME, "trainer"),
        (PROGRAMME.replace("ngafid-takeoff", "absent.toml"), "absent.toml"),
        (PROGRAMME.replace("trainer", "x" * 300), "fleet's name"),
        (PROGRAMME.replace("ngafid-flight", "fast.toml"), "`rate`"),
    ],
)
def test_a_mistake_is_named_before_any_store_is_made(school, text, named):
    school.programme.write_text(text)
    school.programme.with_name("fast.toml").write_text(OWN_SPEC.replace("1", "4"))
    with pytest.raises(InputError, match=named):
        load_programme(school.programme)
    assert school.ingest().code == 1
    assert not school.store.exists()


def test_a_changed_history_holds_with_no_new_log(school):
    def after(history):
        school.programme.write_text(f"history = {history}\n{PROGRAMME}")
        ran = school.ingest()
        with open_store(school.store) as store:
            fleet = FleetStates(store).copy_of("trainer-takeoff")
            shown = fleets_without_model(store).get("trainer-takeoff")
        waits_for = shown and (fleet.history, shown.history)
        return waits_for, bool(fleet.model), "trainer-takeoff" in ran.out

    school.save("t_1.csv", lesson(1, "L" * 12))
    assert after(100) == ((100, 100), False, False)
    assert after(20) == ((20, 20), False, False)
    assert after(10) == (None, True, True)
    assert after(50) == (None, True, False)
    assert len(school.records()) == 1
