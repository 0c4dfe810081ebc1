"""From users' files to the flights that the engine takes, with their context, meta and time."""

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from stream_igmm.app.feedback import Feedback
from stream_igmm.app.files import note_reading
from stream_igmm.engine import FleetModel, Flight, Refused
from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.flights.details.anonymity import check_key, deidentified, is_pseudonym
from stream_igmm.flights.details.choosing import no_such_column, split_names
from stream_igmm.flights.details.columns import Label
from stream_igmm.flights.details.context import as_category
from stream_igmm.flights.details.info import Info
from stream_igmm.flights.reading import read_flights
from stream_igmm.flights.spool import in_blocks
from stream_igmm.formatting import listing
from stream_igmm.model.context.terms import CategoryTerms
from stream_igmm.timestamps import seconds_of
from stream_igmm.wire.flights import decode_flight, encode_flight
from stream_igmm.wire.framing import BadMessage


@dataclass(frozen=True)
class DetailOptions:
    """What to add to flights' vectors, and what to hide."""

    info: Path | None = None
    """A table with a row for each flight."""
    meta: Sequence[str] = ()
    timestamp: str | None = None
    id_key_file: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.info, self.id_key_file) if path]

    def __post_init__(self) -> None:
        _ = self.key  # A wrong key file is reported before any long work.

    @cached_property
    def key(self) -> bytes | None:
        if self.id_key_file is None:
            return None
        try:
            # An editor may add a byte order mark or a line break, which must not change every id.
            return check_key(self.id_key_file.read_bytes().removeprefix(BOM_UTF8).strip())
        except OSError as error:
            raise InputError(
                f"can't read the key file {self.id_key_file}: {error.strerror}. Make one with "
                "`openssl rand -hex 32`, and keep it: the same key gives the same ids."
            ) from None


NO_DETAILS = DetailOptions()


def load_flights(
    files: Sequence[Path], model: FleetModel, options: DetailOptions, feedback: Feedback
) -> Flights:
    """Cut the files into flights as the model says, and tell the user what was skipped."""
    key, labels = options.key, [Label(name) for name in split_names(options.meta)]
    info = Info.read(options.info, labels) if options.info else None
    time_column = options.timestamp or (info and info.date_column())
    labels += [Label(time_column, is_time=True)] if time_column else []
    with feedback.progress("Reading flights") as advance:
        flights = read_flights(files, model.layout, labels=labels, info=info, progress=advance)
    note_reading(flights, feedback)
    for label in (label for label in labels if label not in flights.details):
        option = "--timestamp" if label.is_time else "--meta"
        raise no_such_column(f"{option} names {label.name}", flights, info)
    if absent := [each.name for each in model.layout.context if each not in flights.details]:
        feedback.note(
            f"Warning: the model's context includes {listing(absent)}, but no file has such a "
            "column, so flights are judged without it, and if it matters, not learned from. "
            "If another table has it, give --info."
        )
    if time_column:
        stated = zip(flights.details[labels[-1]], flights.timestamps, strict=True)
        times = tuple(own if time is None else str(time) for time, own in stated)
        flights = replace(flights, timestamps=times)
        if odd := next((time for time in times if time and seconds_of(time) is None), None):
            feedback.note(
                f"Warning: {odd!r} in {time_column} is not a date and time, so alerts carry it as "
                "it is, and can't be chosen by date. Write it like 2025-03-01T09:30:00Z."
            )
    if key and options.timestamp:
        feedback.note("Warning: --id-key-file leaves out every time, so --timestamp does nothing.")
    flights = deidentified(flights, key) if key else flights
    _check_categories(flights, model, bool(key), feedback)
    return flights


def as_messages(
    flights: Flights, fleet: str, model: FleetModel, options: DetailOptions
) -> Iterator[Flight]:
    columns = (
        flights.ids,
        chain.from_iterable(in_blocks(flights.vectors)),
        flights.timestamps,
        flights.metas(),
        flights.contexts(),
        flights.log_ids or [None] * len(flights),
    )
    for flight_id, vector, timestamp, meta, context, log_id in zip(*columns, strict=True):
        yield Flight(
            flight_id,
            fleet,
            vector,
            timestamp,
            meta or None,
            model.layout_hash,
            context=context or None,
            private_context=bool(context and options.key),
            log_id=log_id,
        )


def _check_categories(
    flights: Flights, model: FleetModel, hashed: bool, feedback: Feedback
) -> None:
    """Categories match only if the fit and these flights were hashed alike."""
    effects = model.context.each if model.context else ()
    for each, effect in zip(model.layout.context, effects, strict=True):
        given = {as_category(value) for value in flights.details.get(each, ())} - {None}
        if not isinstance(terms := effect.terms, CategoryTerms) or not given:
            continue
        if given.intersection(terms.categories):
            continue
        if all(map(is_pseudonym, terms.categories)) and not hashed:
            raise InputError(
                f"the model knows {each.name} only by hashes. Give the --id-key-file that it "
                "was fitted with."
            )
        remedy = "Fit the model with the same --id-key-file." if hashed else "Check the spelling."
        feedback.note(
            f"Warning: the model has seen none of these flights' values of {each.name}, so "
            f"they are judged less sharply and may not be learned. {remedy}"
        )


def as_received(flights: Iterable[Flight]) -> tuple[list[Flight], list[Refused]]:
    """Each flight is encoded and decoded, so that it meets the same limits as in the service."""
    arrived, refused = [], []
    for flight in flights:
        try:
            arrived.append(decode_flight(encode_flight(flight)))
        except BadMessage as bad:
            refused.append(Refused(flight, bad.reason, f"flight {flight.flight_id[:80]}: {bad}"))
    return arrived, refused
