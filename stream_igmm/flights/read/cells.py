"""What cells hold: numbers as people write them, and words for states such as UP and DOWN."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Floats, Kind, Mask, Parameter, States
from stream_igmm.flights.read.names import words_of
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.units import split_brackets, unit_of
from stream_igmm.flights.spool import unload

DASH = "-"
"""No value among numbers. Among words, it can be a state."""
NO_VALUE = ("", "-", "--", "–", "—", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null")

_ENOUGH_VOTES = 100
_MOST_CELLS_KEPT = 4_000_000
_WORDS = {"true": 1.0, "false": 0.0, "none": math.nan} | {w.casefold(): math.nan for w in NO_VALUE}
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_LEDGER_NEGATIVE = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|\d+)(\{mark}\d*)?|\{mark}\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}

MOST_STATES = 32

# For each kind of switch, the words that read as 0 and the words that read as 1. Models rely on
# these numbers without storing them, so a word must never change sides.
_SWITCHES = (
    ("up retracted uplocked notdown", "down dn dwn extended downlocked"),
    ("air airborne inair flight inflight", "gnd grnd ground onground"),
    ("off", "on"),
    ("disengaged notengaged", "engaged"),
    ("inactive notactive", "active"),
    ("disarmed notarmed", "armed"),
    ("stowed", "deployed"),
    ("closed", "open"),
    ("unlocked", "locked"),
    ("no", "yes"),
)
_KNOWN = {
    word: (switch, float(number))
    for switch in _SWITCHES
    for number, words in enumerate(switch)
    for word in words.split()
}
_NO_MODE = "NONE"
_NO_READING = {"err", "error", "invalid", "ncd", "nodata", "unknown"}
_GROUND = _SWITCHES[1][1].split()
_HEIGHT_WORD = re.compile(r"(baro|geo|gps|[dgpr])?(alt|altitude|height|hgt)|agl|msl|fl|level")
_SENSOR_IN_BRACKETS = re.compile(r"[^a-z][^/]*|[xyz]|(left|right|gps|baro|true|mag|raw|nose)\b.*")


class Numbers(NamedTuple):
    values: Floats
    unreadable: Mask
    """The cells that hold something other than a number. Their values are NaN."""


def numbers(table: Table, name: str) -> Numbers:
    """Several steps ask for the same column, so they share the arrays, and must not change them."""
    if name not in table.numbers:
        if len(table.numbers) * len(table.frame) > _MOST_CELLS_KEPT:
            table.numbers.clear()
            unload()
        table.numbers[name] = _numbers(table, name)
        for array in table.numbers[name]:
            array.flags.writeable = False
    return Numbers(*table.numbers[name])


def _numbers(table: Table, name: str) -> Numbers:
    column = table.frame[name]
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = _parse_column(table, name)
    unreadable = np.isinf(values)
    return Numbers(np.where(unreadable, np.nan, values) if unreadable.any() else values, unreadable)


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _marks(_tidy(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of these cells, leaving out those that could have either."""
    fitting = (_marks(_tidy(cell)) for cell in cells if "." in cell or "," in cell)
    votes = list(islice((marks[0] for marks in fitting if len(marks) == 1), _ENOUGH_VOTES))
    return max(".,", key=votes.count) if votes else None


def _parse_column(table: Table, name: str) -> Floats:
    """The column's values, with infinity for a cell that is not a number."""
    codes, distinct = pd.factorize(table.frame[name])
    # A time is no number, and a clock has as many different ones as rows.
    untimed = np.array([":" not in str(cell) for cell in distinct.tolist()], bool)
    cells, values = distinct[untimed].tolist(), np.full(len(distinct), np.inf)
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    mark = decimal_mark(texts) or table.decimal
    unclear = next((text for text in texts if "," in text and _EITHER_MARK.fullmatch(text)), None)
    if unclear and not mark:
        raise table.error(
            f"{unclear!r} in column {name} may have a decimal comma or a thousands "
            "separator. Save the file with decimal points and no thousands separators."
        )
    values[untimed] = [parse_number(cell, mark or ".") for cell in cells]
    return np.append(values, np.nan)[codes]


def parse_number(cell: object, usual_mark: str = ".") -> float:
    if isinstance(cell, int | float | np.number | np.bool_):
        return float(str(cell) if type(cell) is int else cell)  # A long int would overflow.
    text = _tidy(str(cell))
    if not (marks := _marks(text)):
        return _WORDS.get(text.casefold(), math.inf)
    mark = usual_mark if usual_mark in marks and isinstance(cell, str) else marks[0]
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    return _GROUP_SPACE.sub("", _LEDGER_NEGATIVE.sub(r"-\1\2", text))


def state_name(word: object) -> str:
    """A word without its case, its spacing and a full stop."""
    return re.sub(r"[\s_-]+|(?<=\w)\.$", "", unicodedata.normalize("NFKC", str(word))).casefold()


def state_number(word: object, states: States = ()) -> float | None:
    """The number that `states` gives a word, or else the number of a well-known word."""
    name = state_name(word)
    own = (number for state, number in states if state_name(state) == name)
    return next(own, _KNOWN[name][1] if name in _KNOWN else None)


def readings(table: Table, name: str, parameter: Parameter) -> Numbers:
    """A column's numbers, in the parameter's unit. A discrete one's words are read as states."""
    cells = numbers(table, name)
    if scale := conversion(table, name, parameter):
        converted = cells.values * scale[0] + scale[1]
        cells = cells._replace(values=np.where(parameter.is_code(cells.values), np.nan, converted))
    if parameter.kind is not Kind.DISCRETE:
        return _with_ground(table, name, cells)
    for word, number in parameter.states:
        if word in (DASH, _NO_MODE):  # Unless they are listed as states, these mean no value.
            is_word = table.frame[name].isin([word])
            cells = cells._replace(values=np.where(is_word, number, cells.values))
    if not cells.unreadable.any():
        return cells
    codes, words = pd.factorize(table.frame[name][cells.unreadable])
    known = np.array([state_number(word, parameter.states) for word in words], dtype=np.float64)
    values = cells.values.copy()
    values[cells.unreadable] = known[codes]
    return Numbers(values, cells.unreadable & np.isnan(values))


def conversion(table: Table, name: str, parameter: Parameter) -> tuple[float, float] | None:
    """The factor and the offset to the parameter's unit, if the column states another."""
    stated = stated_unit(table, name, parameter)
    if not (given := unit_of(stated)):
        return None
    expected = parameter.unit or table.conventions.units.setdefault(parameter.name, stated)
    if not (wanted := unit_of(expected)) or wanted == given:
        return None
    if not (scale := given.scale_to(wanted)):
        raise table.error(
            f"it gives {name} in {stated}, but {expected} is expected, and there is no known way "
            "from one to the other. Convert the column, or spell the two alike."
        )
    return scale


def stated_unit(table: Table, name: str, parameter: Parameter) -> str:
    """Brackets that the parameter's own name lacks hold a unit too, even an unknown one."""
    extra = "" if name in (parameter.name, *parameter.columns) else split_brackets(name)[1]
    return table.units.get(name) or ("" if _SENSOR_IN_BRACKETS.fullmatch(extra) else extra)


def _with_ground(table: Table, name: str, cells: Numbers) -> Numbers:
    """Surveillance data gives an altitude as "ground" until lift-off, which is read as 0."""
    if not cells.unreadable.any() or not any(map(_HEIGHT_WORD.fullmatch, words_of(name))):
        return cells
    column = table.frame[name]
    words = [word for word in column[cells.unreadable].unique() if state_name(word) in _GROUND]
    on_ground = column.isin(words).to_numpy()
    return Numbers(np.where(on_ground, 0.0, cells.values), cells.unreadable & ~on_ground)


@dataclass
class Contents:
    """A tally of the numbers and the words in one column of one or more tables."""

    numbers: int = 0
    largest: float = -1.0
    words: Counter[str] = field(default_factory=Counter)
    dashes: int = 0
    """Those that alternate with spells of a word, and so are not just a filler between samples."""

    @classmethod
    def of(cls, columns: Iterable[tuple[Table, str]]) -> "Contents":
        contents = cls()
        for table, name in columns:
            contents.add(table, name)
        return contents

    def add(self, table: Table, name: str) -> None:
        values, unreadable = numbers(table, name)
        grounded = _with_ground(table, name, Numbers(values, unreadable))
        if self.numbers or not np.isnan(values).all() or not grounded.unreadable.any():
            values, unreadable = grounded  # Beside AIR and no number, GROUND is a state.
        self.numbers += int(np.count_nonzero(~np.isnan(values)))
        self.largest = float(np.fmax.reduce(values, initial=self.largest))
        if not self.numbers and (count := int(table.frame[name].isin([_NO_MODE]).sum())):
            self.words[_NO_MODE] += count
        if unreadable.any():
            words = [str(cell).strip() for cell in table.frame[name][unreadable].tolist()]
            self.words.update(words)
            self.dashes += _dashes_between_spells(table.frame[name])

    @property
    def is_text(self) -> bool:
        """Whether it mostly holds words. Those that stand for a missing number don't count."""
        gaps = (
            n for word, n in self.words.items() if self.numbers and state_name(word) in _NO_READING
        )
        return self.words.total() - sum(gaps) > self.numbers

    @property
    def is_switch(self) -> bool:
        """Whether most cells hold well-known words for the position of a switch."""
        known = sum(count for word, count in self.words.items() if state_name(word) in _KNOWN)
        return len(self.words) <= MOST_STATES and 2 * known > self.words.total() + self.numbers

    @property
    def could_be_states(self) -> bool:
        few_words = self.is_text and 1 < len(self.words) <= MOST_STATES
        return self.is_switch or self.has_two_states or few_words

    @property
    def has_two_states(self) -> bool:
        return self.is_text and (len(self.words) == 2 or self._dash_is_a_state)

    @property
    def _dash_is_a_state(self) -> bool:
        """Recorders write a warning as one word while it is on, and as a dash while it is off."""
        return bool(self.dashes) and len(self.words) == 1 and state_number(min(self.words)) != 0

    @property
    def is_yes_or_no(self) -> bool:
        return {state_name(word) for word in self.words} <= {"yes", "no"}

    def states(self) -> States:
        """Numbers for the words that need one: negations first, and then in alphabetical order.

        The words of the commonest well-known switch keep their numbers. So a gear lever that
        reads UP, DOWN and sometimes OFF gets 0, 1 and 2.
        """
        if not self.is_text or len(self.words) > MOST_STATES:
            return ()
        if self._dash_is_a_state:
            return (DASH, 0.0), (next(iter(self.words)), 1.0)
        switches: Counter[tuple[str, str]] = Counter()
        spellings: dict[str, str] = {}
        for word, count in sorted(self.words.items()):
            spellings.setdefault(name := state_name(word), word)
            if name in _KNOWN:
                switches[_KNOWN[name][0]] += count
        main_switch = max(switches, key=switches.__getitem__, default=())
        settled = _NO_READING | {word for words in main_switch for word in words.split()}
        first = np.floor(max(self.largest, 1.0 if main_switch else -1.0)) + 1
        others = sorted(set(spellings) - settled, key=lambda n: (_is_active(spellings[n]), n))
        return tuple((spellings[name], float(first + i)) for i, name in enumerate(others))


def _is_active(word: str) -> bool:
    """Whether it is anything but a negation, such as "Not Engaged", "SW Off" or a dash."""
    return not re.search(r"^(no|none|not)\b|\boff$|^\W+$", word.casefold())


def _dashes_between_spells(column: "pd.Series[str]") -> int:
    is_dash = column.dropna().isin([DASH]).to_numpy()
    word_goes_on = ~is_dash[1:][~is_dash[:-1]]
    return int(is_dash.sum()) if 2 * word_goes_on.sum() > len(word_goes_on) else 0
