"""Words are the states of a discrete parameter, and a cell may hold two values."""

import numpy as np
import pytest

from stream_igmm import InputError
from stream_igmm.flights.layout import Kind
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import parse_spec
from tests.flights.logs import SPEC, cut, takeoff, window_of

LOG = takeoff()
WHEELS = 'log = { speed = "IAS", wheels = "WOW" }' + SPEC.replace(
    "speed < 40", "on ground"
).replace("speed > 55", "airborne")


def gear(long, down, up):
    return long.assign(gear=np.where(long.t < 8, down, up))


@pytest.mark.parametrize("words", [("DOWN", "UP"), ("Extended", "Retracted"), (" on", "Off ")])
def test_well_known_words_read_as_their_numbers(words, long, save):
    layout, numeric, _ = read_history(save(gear(long, 1, 0)))
    worded, flights, _ = read_history(save(gear(long, *words)))
    assert worded == layout
    np.testing.assert_array_equal(flights.vectors, numeric.vectors)
    left_down = read_flights(save(gear(long, words[0], words[0])), layout)
    assert left_down.vectors[:, 40:].tolist() == [[1] * 20] * 3


def test_other_words_are_numbered_by_the_history_and_a_new_one_is_a_gap(long, save):
    history = save(gear(long, "Sorti", "Rentré"), "history.csv")
    assert "gear" not in read_history(history)[0].names
    layout, _, notes = read_history(history, columns=["gear"])
    assert "gear: its words are read as Rentré = 0, Sorti = 1" in notes
    flights = read_flights(save(gear(long, "SORTI", "Panne")), layout)
    np.testing.assert_array_equal(flights.vectors[0], [1] * 8 + [np.nan] * 12)
    assert "'Panne' in gear" in flights.notes[0]
    assert read_history(save(gear(long, "A", "B")), columns=["gear"])[0].hash != layout.hash


@pytest.mark.parametrize(
    ("keys", "words", "numbers"),
    [
        ("", ["DOWN", "UP", "UP"], [1, 0, 0]),
        ("", ["Down.", "\uff35\uff30", "up"], [1, 0, 0]),
        ("", ["DOWN", "UP", "OFF"], [1, 0, 2]),
        ('kind = "discrete"', ["FULL", "CONF 2", "ERR"], [1, 0, np.nan]),
        ("", ["Not Eng", "Eng", "Not Eng"], [0, 1, 0]),
        ("", ["NONE", "HDG", "NONE"], [0, 1, 0]),
        ("", ["-", "WARN", "-"], [0, 1, 0]),
        ("", ["-", "Engaged", "-"], [0, 1, 0]),
        ("", ["DOWN", "-", "UP"], [1, 1, 0]),
        ('kind = "discrete"', [15, 5, "UP"], [15, 5, 0]),
        ('states = { full = 35, "conf 2" = 15 }', ["FULL", "CONF 2", "UP"], [35, 15, 0]),
    ],
)
def test_a_specs_parameter_may_hold_words(keys, words, numbers, save):
    log = LOG.assign(lever=np.repeat(np.array(words, dtype=object), [25, 22, 23]))
    spec = parse_spec(f"{SPEC}lever = {{ {keys} }}", "of the test")
    layout, flights, _ = read_history(save(log), spec=spec)
    assert layout.parameters[2].kind is Kind.DISCRETE
    np.testing.assert_array_equal(flights.vectors[0, 62:], np.repeat(numbers, [6, 22, 3]))


@pytest.mark.parametrize("words", [("GND", "AIR"), ("Sol", "Vol"), ("Boden", "Aloft")])
def test_the_wheels_may_be_any_two_words(words, save):
    log = LOG.assign(WOW=np.where(LOG.t < 29, *words))
    np.testing.assert_array_equal(cut(save(log), WHEELS)[0].vectors, [window_of(LOG)])


def test_a_condition_may_test_a_word(save):
    log = LOG.assign(GEAR=np.where(LOG.t < 29, "DN", "UP"))
    spec = SPEC.replace("speed < 40", "GEAR == DOWN").replace("speed > 55", "GEAR == up")
    np.testing.assert_array_equal(cut(save(log), spec)[0].vectors, [window_of(LOG)])


@pytest.mark.parametrize(
    ("cell", "cause"), [("", "are empty"), ("MODE A", "words .'MODE A'"), (-99, "no-data codes")]
)
def test_a_parameter_with_no_readings_is_refused_with_the_cause(cell, cause, save):
    paths, spec = save(LOG.assign(x=cell)), SPEC + "x = { no_data = -99 }"
    with pytest.raises(InputError, match=f"x has no readings.*{cause}"):
        cut(paths, spec)
    assert len(cut(paths, spec, ignore=["x"])[0]) == 1


def test_a_column_whose_readings_are_in_no_flight_is_not_reported_as_used(long, values, save):
    long.loc[60] = ["lone row", 0, 1.0, 1.0]
    layout, flights, notes = read_history(
        save(long.assign(x=np.where(long.index == 60, 1, np.nan)))
    )
    assert layout.names == ("height", "roll")
    assert "left out (no reading in any flight): x" in notes
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))


@pytest.mark.parametrize("pattern", ["{},{}", "({}, {})", "{} {}"])
@pytest.mark.parametrize(
    "parameters", ["Position = {}", "lat = {}\nlon = {}", 'a.column = "Position_1"\nlongitude = {}']
)
def test_both_values_of_a_cell_can_be_used(pattern, parameters, save):
    north, east = 47 + LOG.t / 128, -8 - LOG.t / 64
    log = LOG.assign(Position=list(map(pattern.format, north, east)))
    flights, _ = cut(save(log), SPEC + parameters)
    np.testing.assert_array_equal(flights.vectors[0, 62:], [*north[19:50], *east[19:50]])


def test_a_dash_that_fills_the_rows_between_samples_is_not_a_state(save):
    log = LOG.assign(gear=np.where(LOG.t % 4, "-", "DOWN"))
    flights, _ = cut(save(log), f"{SPEC}gear = {{}}")
    assert flights.vectors[0, 62:].tolist() == [1] * 31
