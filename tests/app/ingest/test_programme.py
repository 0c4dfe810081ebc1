import pytest

from stream_igmm.app.ingest.programme import load_programme
from stream_igmm.errors import InputError
from stream_igmm.flights.toml_files import PROGRAMMES
from tests.app.ingest.school import PROGRAMME

OWN_SPEC = '[log]\nrate = 1\n[parameters]\nheight = { column = "AltAGL" }\n'


@pytest.mark.parametrize("name", PROGRAMMES.shipped())
def test_a_shipped_programme_loads_by_name_and_covers_whole_flights(name):
    assert any(phase.spec.whole_log for phase in load_programme(name).aircraft[0].phases)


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
