"""Surveillance reports, such as ADS-B state vectors, which name an aircraft but no flight."""

from contextlib import suppress

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.names import words_of
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Labels, Table
from stream_igmm.flights.read.timing.clock import find_clock, read_clock, usual_step

LONGEST_PAUSE_IN_A_TRACK = 1800.0

# A list of flights may name their aircraft too, but its rows for one aircraft are hours apart.
_LONGEST_STEP = 300.0
_ROWS_TO_TEST = 100_000
_LAST_WORDS_OF_AN_ID = {"id", "uid", "acid", "aircraft", "reg", "registration", "tail"}


def holds_tracks(table: Table) -> bool:
    """Whether each aircraft or callsign has many rows close in time, and no id groups them."""
    has_ids = table.flight_ids and not table.numbers_its_rows
    if has_ids or not (table.addresses or table.callsigns):
        return False
    head = table.head(_ROWS_TO_TEST)
    aircraft = head.addresses or head.callsigns
    if aircraft and 2 * len(aircraft.texts) <= len(head.frame) and (clock := find_clock(head)):
        with suppress(InputError):
            return 0 < usual_step(head, read_clock(head, clock, Remarks()).seconds) <= _LONGEST_STEP
    return False


def likely_id_column(table: Table) -> str | None:
    """A column such as `aircraft_id` that groups the rows, in a table with no known id."""
    head = table.head(_ROWS_TO_TEST)
    for name in table.names:
        if words_of(name)[-1:] and words_of(name)[-1] in _LAST_WORDS_OF_AN_ID:
            cells = head.frame[name]
            if cells.notna().mean() > 0.9 and 1 < cells.nunique() <= len(cells) / 4:
                return name
    return None


def track_labels(table: Table, seconds: Floats) -> Labels:
    """Each row's address and callsign, joined as in "4ca7b4-RYR1AB".

    A transponder sends its callsign less often than its position. So a row without one takes the
    callsign that the same aircraft sent before it, or else after it, with no long pause between.
    """
    rows = len(table.frame)
    no_labels = Labels(np.full(rows, -1), [])
    addresses, callsigns = table.addresses or no_labels, table.callsigns or no_labels
    order = np.lexsort((seconds, addresses.codes))
    new_aircraft = np.diff(addresses.codes[order], prepend=-2) != 0
    after_pause = np.diff(seconds[order], prepend=np.nan) > LONGEST_PAUSE_IN_A_TRACK
    visits = np.cumsum(new_aircraft | after_pause)

    sent = callsigns.codes.copy()
    if table.addresses or len(callsigns.texts) == 1:
        known = pd.Series(sent[order]).where(sent[order] >= 0)
        sent[order] = known.groupby(visits).ffill().groupby(visits).bfill().fillna(-1)
    width = len(callsigns.texts) + 1
    identified = addresses.codes >= 0 if table.addresses else sent >= 0
    codes, pairs = pd.factorize(np.where(identified, addresses.codes * width + sent + 1, np.nan))
    address_texts, callsign_texts = [*addresses.texts, ""], ["", *callsigns.texts]
    parts = ((address_texts[int(p // width)], callsign_texts[int(p % width)]) for p in pairs)
    return Labels(codes, ["-".join(filter(None, pair)) for pair in parts])
