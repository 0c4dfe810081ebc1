"""What becomes of each file, over several runs."""

import gzip
import os
import shutil
import signal
import subprocess
import zipfile

import pandas as pd
import pytest

from harness.broker.kafka import wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.app.ingest import workers
from stream_igmm.app.ingest.folder import Folder
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.timestamps import seconds, seconds_of
from tests.app.ingest.school import PROGRAMME, lesson, text_of
from tests.flights.logs import START, garmin

GO_AROUND = ("go-around", 767.0, 832.0)


def ids_of(record):
    return [(cut.fleet, cut.flight_id) for cut in record.flights]


def test_every_file_has_a_record_and_bad_ones_stop_no_other(school):
    school.save("t_1.csv", lesson(1))
    school.save("t_1 - Copy.csv.gz", gzip.compress(text_of(lesson(1))))
    school.save("t_1_windows.csv", b"\xef\xbb\xbf" + text_of(lesson(1)).replace(b"\n", b"\r\n"))
    school.save("t_cut.csv.gz", gzip.compress(text_of(lesson(2)))[:5000])
    school.save("t_empty.csv", b"")
    school.save("t_no_roll.csv", lesson(3).drop(columns="Roll"))
    school.save("t_taxi.csv", lesson(4)[:25])
    school.save("notes.txt", b"hello")
    school.save(".t_5.csv.Xq3f", lesson(5))
    school.save("t_6.csv.part", lesson(6))
    assert school.ingest().code == 1
    assert school.fates() == [
        ("notes.txt", "unmatched", None),
        ("t_1 - Copy.csv.gz", "duplicate", "t_1"),
        ("t_1.csv", "read", "t_1"),
        ("t_1_windows.csv", "duplicate", "t_1"),
        ("t_cut.csv.gz", "refused", None),
        ("t_empty.csv", "refused", None),
        ("t_no_roll.csv", "refused", None),
        ("t_taxi.csv", "read", "t_taxi"),
    ]
    records = {record.file: record for record in school.records()}
    assert [name for name, record in records.items() if not record.reason] == ["t_1.csv"]
    assert "Roll" in records["t_no_roll.csv"].reason
    assert ids_of(records["t_taxi.csv"]) == [("trainer-flight", "t_taxi")]
    assert ids_of(records["t_1.csv"]) == [
        ("trainer-takeoff", "t_1"),
        ("trainer-takeoff", "t_1#2"),
        ("trainer-flight", "t_1"),
    ]
    assert school.events() == [("t_1", *GO_AROUND)]


def test_a_second_run_reads_no_unchanged_file(school):
    paths = [school.save("t_1.csv", lesson(1)), school.save("t_bad.csv", b"a,b\n1,2\n")]
    school.ingest()
    before = school.records()
    for path in paths:
        found = path.stat()
        path.write_bytes(b"?" * found.st_size)
        os.utime(path, ns=(found.st_atime_ns, found.st_mtime_ns))
    assert school.ingest().code == 0
    assert school.records() == before


def test_two_logs_never_share_an_id_and_a_moved_one_is_not_taken_again(school):
    first = school.save("a/t_1.csv", lesson(1))
    school.save("b/t_1.csv", lesson(2))
    school.save("t_1#2.csv", lesson(3))
    school.ingest()
    first.rename(school.folder / "t_old.csv")
    school.save("a/t_1.csv", lesson(4))
    os.utime(school.folder / "b/t_1.csv", (1e9, 1e9))
    assert school.ingest().code == 0
    assert school.fates() == [
        ("a/t_1.csv", "read", "t_1"),
        ("a/t_1.csv", "read", "t_1~3"),
        ("b/t_1.csv", "read", "t_1~2"),
        ("t_1#2.csv", "read", "t_1#2~2"),
        ("t_old.csv", "duplicate", "t_1"),
    ]
    assert school.events() == [(id_, *GO_AROUND) for id_ in ("t_1", "t_1#2~2", "t_1~2", "t_1~3")]


@pytest.mark.parametrize("filling", [b"", b"\0"])
def test_a_copy_that_stalled_is_completed_under_its_id(school, filling):
    whole = text_of(lesson(1, "GLGLL"))
    school.save("t_1.csv", whole[:90_000] + filling * (len(whole) - 90_000))
    school.ingest()
    [early], [partial] = school.alerts(), school.records()
    school.save("t_1.csv", whole)
    assert school.ingest().code == 0
    [record] = school.records()
    assert (record.log_id, record.started, len(record.flights)) == ("t_1", partial.started, 4)
    assert [event[2] for event in school.events()] == [367.0, 1167.0]
    assert early in school.alerts()


def test_a_second_copy_that_stalls_gives_nothing(school):
    whole = text_of(lesson(1, "GLGLL"))
    for content in (whole, whole[:90_000], whole):
        school.save("t_1.csv", content)
        assert school.ingest().code == 0
    assert school.fates() == [("t_1.csv", "read", "t_1"), ("t_1.csv", "duplicate", "t_1")]
    assert len(school.events()) == 2


@pytest.mark.parametrize("length", [60_000, -2_000], ids=["early", "near its end"])
@pytest.mark.parametrize("names", [("t_cut", "t_whole"), ("t_whole", "t_cut")], ids=" then ".join)
def test_a_cut_copy_and_the_whole_are_one_log_under_any_paths(school, names, length):
    whole = text_of(lesson(1, "GLGLL"))
    for name in names:
        school.save(f"{name}/{name}.csv", whole if name == "t_whole" else whole[:length])
        assert school.ingest().code == 0
    school.programme.write_text(PROGRAMME.replace("{", '{ approach = "ngafid-approach",'))
    assert school.ingest().code == 0
    assert school.fates() == [
        ("t_cut/t_cut.csv", "duplicate", names[0]),
        ("t_whole/t_whole.csv", "read", names[0]),
    ]
    assert [event[2] for event in school.events()] == [367.0, 1167.0]


def test_a_shorter_log_that_only_begins_like_another_is_a_log_of_its_own(school):
    school.save("t_1.csv", lesson(1, "LGL"))
    school.save("t_2.csv", pd.concat([lesson(1, "LGL")[:900], lesson(2, "LGL")[900:920]]))
    school.ingest()
    assert school.events() == [("t_1", *GO_AROUND), ("t_2", *GO_AROUND)]


def test_each_event_has_the_time_at_which_it_began_also_once_its_log_is_completed(school):
    whole = text_of(lesson(1, "GLGLL"))
    for content in (whole[:90_000], whole):
        school.save("t_1.csv", content)
        school.ingest()
    [record] = school.records()
    with open_store(school.store) as store:
        times = [(seconds(a.time), seconds_of(a.message["timestamp"])) for a in all_alerts(store)]
    assert sorted(times) == [(record.started + start,) * 2 for start in (367, 1167)]


def test_a_refused_file_is_taken_once_it_is_mended(school):
    school.save("t_1.csv", lesson(1).rename(columns={"IAS": "Speed"}))
    assert school.ingest().code == 1
    school.save("t_1.csv", lesson(1))
    assert school.ingest().code == 0
    assert school.fates() == [("t_1.csv", "read", "t_1")]


def test_a_mended_programme_takes_what_was_left_and_doubles_nothing(school):
    school.save("t_1.csv", lesson(1))
    school.save("x_2.csv", lesson(2))
    school.ingest()
    mended = PROGRAMME.replace("t_*", "*").replace("{", '{ approach = "ngafid-approach",')
    school.programme.write_text(mended)
    assert school.ingest().code == 0
    assert [len(record.flights) for record in school.records()] == [5, 5]
    assert school.events() == [("t_1", *GO_AROUND), ("x_2", *GO_AROUND)]


@pytest.mark.parametrize(("usual", "odd"), [(1, 2), (2, 1)])
def test_a_log_with_other_engines_than_most_of_its_type_is_refused(school, usual, odd):
    for seed, engines in enumerate([odd, usual, usual]):
        school.save(f"t_{seed}.csv", lesson(seed, engines=engines))
    assert school.ingest().code == 1
    school.save("t_3.csv", lesson(3, engines=odd))
    assert school.ingest().code == 1
    assert [fate[1] for fate in school.fates()] == ["refused", "read", "read", "refused"]
    assert "engine" in school.records()[0].reason


@pytest.mark.parametrize("entry", ['name = "trainer"\nengines = 1', 'name = "C172"'])
def test_a_type_whose_engines_are_known_refuses_even_its_first_log(school, entry):
    school.programme.write_text(PROGRAMME.replace('name = "trainer"', entry))
    school.save("t_1.csv", lesson(1, engines=2))
    school.save("t_2.csv", lesson(2, engines=2))
    school.save("t_3.csv", lesson(3).assign(E2_RPM=None))
    school.ingest()
    assert [fate[1] for fate in school.fates()] == ["refused", "refused", "read"]


def test_a_misfiled_log_is_told_its_place_and_is_no_longer_refused_once_it_is_moved(school):
    twin = PROGRAMME.replace('"trainer"', '"pa44"').replace("t_*", "twins/*")
    school.programme.write_text(twin + PROGRAMME.replace("trainer", "c172"))
    logs = {"t_1.csv": lesson(1, engines=2), "t_2.csv": lesson(2, engines=2)}
    moved, copied = (school.save(name, log) for name, log in logs.items())
    unmatched = school.save("x_3.csv", lesson(3, engines=2))
    assert "twins/*" in school.ingest().err
    (twins := school.folder / "twins").mkdir()
    for path, how in (moved, shutil.move), (copied, shutil.copy2), (unmatched, shutil.move):
        how(path, twins)
    assert school.ingest().code == 0
    assert school.fates() == [
        ("t_1.csv", "duplicate", "t_1"),
        ("t_2.csv", "refused", None),
        *((f"twins/{name}.csv", "read", name) for name in ("t_1", "t_2", "x_3")),
        ("x_3.csv", "duplicate", "x_3"),
    ]


def test_only_a_log_that_is_slow_and_level_is_said_to_stay_on_the_ground(school):
    school.save("t_1_taxi.csv", lesson(1)[:25])
    school.save("t_2_cruise.csv", lesson(2)[140:250])
    school.save("t_3_blocked_pitot.csv", lesson(3)[60:250].assign(IAS=0.0))
    school.ingest()
    assert ["stays on the ground" in each.reason for each in school.records()] == [1, 0, 0]


def test_a_file_may_hold_several_logs_which_may_name_themselves(school):
    monday, tuesday = (lesson(n).assign(flight_id=f"day {n}") for n in (1, 2))
    school.save("t_export_1.csv", monday)
    school.save("t_export_2.csv", pd.concat([monday, tuesday]))
    with zipfile.ZipFile(school.folder / "t_card.zip", "w") as card:
        card.writestr("a.csv", text_of(lesson(3)))
        card.writestr("b.csv", "")
    school.ingest()
    assert [fate[1:] for fate in school.fates()] == [
        *[("read", "a"), ("refused", None)],
        *[("read", "day 1"), ("duplicate", "day 1"), ("read", "day 2")],
    ]


def test_a_log_with_no_clock_ends_when_its_file_was_written(school):
    os.utime(school.save("t_1.csv", lesson(1).assign(Tail="007", Airport="KGFK")), (1.7e9, 1.7e9))
    school.ingest()
    [record], [alert] = school.records(), school.alerts()
    assert record.started + record.duration == 1.7e9
    assert record.started <= seconds_of(alert["timestamp"]) < 1.7e9
    assert alert["meta"] == {"aircraft": "007", "airport": "KGFK"}


def test_a_garmin_log_gives_its_own_time_aircraft_and_airport(school):
    school.programme = "garmin"
    log = garmin(lesson(1).assign(AltMSL=lambda rows: rows.AltAGL + 840).round(1))
    named = log.replace("mode=", 'system_id="25A6C1", mode=')
    school.save("data_log/log_240314_090000_KGFK.csv", named.encode())
    assert school.ingest().code == 0
    [record], [alert] = school.records(), school.alerts()
    assert record.started == START.timestamp() + 5 * 3600 + 3
    assert alert["meta"] == {"aircraft": "25A6C1", "airport": "KGFK"}
    assert (alert["limit"], len(record.flights)) == ("example: go-around", 7)


def test_a_file_that_kills_its_reader_is_refused_alone(school, monkeypatch):
    read_file = workers.read_file
    monkeypatch.setattr(
        workers,
        "read_file",
        lambda path, *job: os._exit(1) if "t_2" in path else read_file(path, *job),
    )
    for seed in range(4):
        school.save(f"t_{seed}.csv", lesson(seed))
    assert school.ingest().code == 1
    assert [fate[1] for fate in school.fates()] == ["read", "read", "refused", "read"]


def test_a_file_that_grows_while_it_waits_is_left_for_the_next_run(school, monkeypatch):
    whole = text_of(lesson(1))
    school.save("t_1.csv", whole[:90_000])
    with monkeypatch.context() as patched:
        patched.setattr(
            Folder, "seconds_until_settled", lambda *_: not school.save("t_1.csv", whole)
        )
        assert school.ingest().code == 0
    assert school.records() == []
    school.ingest()
    assert school.events() == [("t_1", *GO_AROUND)]


def test_only_a_file_that_changed_lately_must_wait(school):
    school.save("t_1.csv", b"1")
    patient, hasty = Folder(school.folder, 3600), Folder(school.folder, 1e-9)
    assert patient.seconds_until_settled(*patient.look()) > 3000
    assert hasty.seconds_until_settled(*hasty.look()) == 0


def test_following_takes_cards_as_they_come_and_stops_cleanly(school):
    school.save("t_1.csv", lesson(1))
    command = map(str, [STREAM_IGMM, *school.command(settle=0.2), "--follow"])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "1 log" in process.stdout.readline()
            school.save("new card/t_2.csv", lesson(2))
            wait_until(lambda: len(school.events()) == 2, "the second log's event")
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


@pytest.mark.parametrize("second", [372, 450], ids=["on final approach", "in a take-off"])
def test_a_copy_that_stalls_in_mid_line_raises_no_false_alert(school, second):
    log = lesson(1, "LL")
    school.save("t_1.csv", text_of(log[:second])[:-70])
    school.ingest()
    assert len(school.records()[0].flights) == 2
    school.save("t_1.csv", log)
    assert school.ingest().code == 0
    assert (len(school.records()[0].flights), school.alerts()) == (3, [])


def test_a_name_that_is_long_or_not_utf_8_stops_nothing(school):
    school.save(os.fsdecode(b"t_\xe9.csv"), lesson(1))
    school.save(os.fsdecode(b"t_\xe8.csv"), b"a,b\n")
    school.save(f"t_{'x' * 245}.csv", lesson(2))
    school.ingest()
    assert [fate[1] for fate in school.fates()] == ["refused", "read", "read"]
    assert len(school.events()) == 2
