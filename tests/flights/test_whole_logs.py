"""Specs with no window: their spells, and the rows that their flights carry."""

import csv
import gzip
import json

import numpy as np
import pandas as pd
import pytest

from stream_igmm.errors import InputError
from stream_igmm.flights.spec import parse_spec
from stream_igmm.flights.whole_log import unpack_rows
from stream_igmm.wire.flights import encode_flight
from tests.cli.running import run, succeed
from tests.flights.events import GO_AROUND, PARAMETERS, bank, described, from_files, level, whole


def spans(flight):
    return [(spell.start, spell.end) for spell in flight.spells()]


def banked(*stretches, rows=100):
    frame = level(rows)
    for first, last in stretches:
        frame.loc[first:last, "Roll"] = 40.0
    return frame


@pytest.mark.parametrize(
    ("stretches", "more", "expected"),
    [
        ([(0, 0), (99, 99)], "", [(0, 0), (99, 99)]),
        ([(10, 11), (50, 52)], "hold = 3", [(50, 52)]),
        ([(10, 12), (21, 23), (33, 35)], "", [(10, 23), (33, 35)]),
        # Runs that are too short neither add up, nor bridge two spells.
        ([(10, 11), (13, 14)], "hold = 3", []),
        ([(10, 12), (18, 18), (25, 27)], "hold = 3", [(10, 12), (25, 27)]),
        ([(10, 12), (48, 52), (90, 92)], "start = 50\nend = 80", [(50, 52)]),
    ],
)
def test_runs_that_last_are_spells_and_near_ones_are_then_joined(stretches, more, expected):
    assert spans(whole(banked(*stretches), described(bank(more)))) == expected


def test_unless_drops_a_joined_spell_if_all_its_conditions_hold_in_one_row():
    frame = banked((10, 12), (18, 20), (50, 55))
    frame.loc[15, ["AltAGL", "IAS"]] = 0, 0
    frame.loc[51, "AltAGL"], frame.loc[53, "IAS"] = 0, 0
    limit = bank('unless = ["height <= 20", "airspeed < 60"]')
    assert spans(whole(frame, described(limit))) == [(50, 55)]


def test_no_reading_is_rounded_filled_or_smoothed_across_a_limit():
    frame = banked((60, 62), (80, 82))
    frame.loc[[10, 30, 45, 61, 81], "Roll"] = np.nextafter(30, 31), 30, 170, np.nan, -999
    assert spans(whole(frame.iloc[:50], described(bank()))) == [(10, 10), (45, 45)]
    assert spans(whole(frame, described(bank("hold = 2")))) == []


def test_a_slower_parameter_keeps_its_reading_until_the_next_is_due():
    frame = banked((80, 95), (400, 415), rows=800)
    frame.loc[frame.index % 8 > 0, "AltAGL"] = np.nan
    frame.loc[300:500, "AltAGL"] = np.nan
    assert spans(whole(frame, described(bank("hold = 2"), rate=8))) == [(10, 11.875)]


@pytest.mark.parametrize(
    ("when", "parameter", "value", "bound"),
    [
        ('["height < 500", "abs(roll) > 30"]', "roll", -45, -30),
        ('["airspeed > 60", "not roll >= -30"]', "roll", -45, -30),
        ('["390 < height < 410", "airspeed > 70"]', "airspeed", 95, 70),
        ('"airspeed < 10 or -30 > min(airspeed, roll)"', "roll", -45, -30),
        ('"airspeed - roll > 130"', "airspeed", 95, None),
        ('"height < 500"', "height", 400, 500),
    ],
)
def test_a_spell_names_what_was_exceeded_at_its_worst(when, parameter, value, bound):
    frame = level()
    frame.loc[20:22, ["Roll", "IAS"]] = [[-35, 85], [-45, 95], [-40, 90]]
    description = described(f'[[limits]]\nname = "x"\nwhen = {when}')
    [spell] = whole(frame, description).spells()
    assert spell.readings[0] == (description.layout.names.index(parameter), value, bound)
    assert spell.worst == (0 if parameter == "height" else 21)


def test_a_limit_reads_a_switch_by_its_words_and_is_not_named_after_it():
    frame = level().assign(gear=["UP"] * 90 + ["DOWN"] * 10)
    rules = 'gear = {}\n[[limits]]\nname = "x"\nwhen = ["gear == DOWN", "airspeed > 70"]'
    [spell] = whole(frame, described(rules)).spells()
    assert (spell.start, spell.end, spell.readings[0].value) == (90, 99, 80)


def test_an_altitude_that_is_relative_counts_from_the_runway():
    frame = level(600).assign(AltAGL=5000.0, IAS=0.0)
    frame.loc[200:400, ["AltAGL", "IAS"]] = 5800, 90
    parameters = 'speed = "IAS"\n' + PARAMETERS.replace('"ft"', '"ft", kind = "relative"')
    limit = '[[limits]]\nname = "x"\nwhen = "height == 800"'
    assert spans(whole(frame, described(limit, parameters=parameters))) == [(200, 400)]


def test_the_rows_come_back_bit_for_bit():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 3)), columns=list(level()))
    frame.loc[7, "IAS"] = np.nan
    rows = unpack_rows(whole(frame, described("", rate=4)).log.rows)
    assert rows.exact
    np.testing.assert_array_equal(rows.values, frame.to_numpy().T)
    np.testing.assert_array_equal(rows.times, np.arange(5000) / 4)


def test_ten_noisy_hours_at_8_hz_fit_a_message_with_exact_events_and_every_extreme():
    frame = level(288_000) + np.random.default_rng(0).normal(size=(288_000, 3))
    frame.loc[200_001:200_003, "Roll"] = 31
    flight = whole(frame, described(bank(), rate=8))
    assert len(encode_flight(flight)) < 1_000_000
    assert spans(flight) == [(25_000.125, 25_000.375)]
    rows = unpack_rows(flight.log.rows)
    assert not rows.exact
    assert rows.times[-1] > 35_990
    np.testing.assert_array_equal(rows.values.max(axis=1), frame.max())
    np.testing.assert_array_equal(rows.values.min(axis=1), frame.min())


@pytest.mark.parametrize("kept", [0, 10, 40])
def test_damaged_rows_are_refused(kept):
    with pytest.raises(InputError):
        unpack_rows(whole(banked((3, 5)), described("")).log.rows[:kept])


def naive_spells(rows, when, hold, unless):
    runs = []
    for second, row in enumerate(rows):
        if when(row) and runs and runs[-1][1] == second - 1:
            runs[-1][1] = second
        elif when(row):
            runs.append([second, second])
    spells = []
    for start, end in ((a, b) for a, b in runs if b - a + 1 >= hold):
        if spells and start - spells[-1][1] < 10:
            spells[-1][1] = end
        else:
            spells.append([start, end])
    return [(a, b) for a, b in spells if not (unless and any(map(unless, rows[a : b + 1])))]


def test_events_in_real_logs_equal_those_found_row_by_row(data):
    more = """
    sink = { column = "VSpd", unit = "ft/min" }
    rpm = { column = "E1_RPM", unit = "rpm" }
    [[limits]]
    name = "sink"
    when = ["height < 500", "sink < -1000"]
    hold = 2
    [[limits]]
    name = "stop"
    when = "airspeed > 60 and rpm < 500"
    """
    rules = {
        "sink": (lambda r: r["AltAGL"] < 500 and r["VSpd"] < -1000, 2, None),
        "stop": (lambda r: r["IAS"] > 60 and r["E1_RPM"] < 500, 0, None),
        "bank": (lambda r: r["AltAGL"] < 500 and abs(r["Roll"]) > 30, 3, None),
        "go-around": (
            lambda r: r["AltAGL"] < 200,
            0,
            lambda r: r["AltAGL"] <= 20 and r["IAS"] < 60,
        ),
    }
    paths, expected = sorted((data / "ngafid" / "logs").iterdir()), []
    for path in paths:
        with gzip.open(path, "rt") as file:
            used = ("AltAGL", "VSpd", "IAS", "E1_RPM", "Roll")
            rows = [{n: float(row[n] or "nan") for n in used} for row in csv.DictReader(file)]
        for name, rule in rules.items():
            expected += [(path.name.split(".")[0], name, *s) for s in naive_spells(rows, *rule)]
    description = described(more + bank("hold = 3") + GO_AROUND)
    found = [
        (flight.log_id, description.limits.in_force[spell.limit].name, spell.start, spell.end)
        for flight in from_files(paths, description)
        for spell in flight.spells()
    ]
    assert sorted(found) == sorted(expected)
    assert {name for _, name, _, _ in expected} == set(rules)


@pytest.mark.parametrize(
    "mistake",
    [
        '[anchor]\nbefore = "height > 9"\nafter = "height < 9"',
        bank('unless = "speed < 3"'),
        bank('unless = "1 < 3"'),
        bank("start = 9\nend = 3"),
    ],
)
def test_a_spec_that_could_not_mean_what_it_says_is_refused(mistake):
    with pytest.raises(InputError):
        parse_spec(PARAMETERS + mistake, "whole")


def test_inspect_shows_events_and_measurements_and_fit_refuses_the_spec(tmp_path):
    log, spec = tmp_path / "log.csv", tmp_path / "whole.toml"
    banked((10, 12)).to_csv(log, index=False)
    most = '[measurements]\nmost = { of = "roll", take = "max" }'
    spec.write_text(f"[log]\nrate = 1\n{PARAMETERS}{bank()}{most}")
    [flight] = json.loads(succeed("inspect", log, "--spec", spec, "--json"))["tables"][0]["flights"]
    readings = {"roll": 40, "height": 400}
    assert flight["events"] == [{"limit": "bank", "start": 10, "end": 12, "readings": readings}]
    assert flight["measurements"] == {"most": 40}
    assert "most 40" in succeed("inspect", log, "--spec", spec)
    refused = run("fit", log, "--spec", spec, "--fleet", "f", "--out", tmp_path / "model.igmm")
    assert (refused.code, "[window]" in refused.err) == (1, True)
