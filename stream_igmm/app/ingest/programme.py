"""A programme: which files are of which aircraft type, and the phases to cut from each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator
from xxhash import xxh3_64_hexdigest

from stream_igmm.engine import Description
from stream_igmm.engine.fleet_model import check_fleet_name
from stream_igmm.engine.policy import MOST_KEPT
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout, Spec
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.spec import load_spec
from stream_igmm.flights.toml_files import PROGRAMMES, SPECS, STRICT, listed
from stream_igmm.model.tuning import FEWEST_FLIGHTS

# The fields of a spec that time a log's rows, with their keys under [log].
_CLOCK_KEYS = {"clock": "time", "row_rate": "rate"} | {
    key: key for key in ("time_unit", "date_order", "zone")
}
# Common trainers by their ICAO designators or model numbers, with how many engines they have.
_ENGINES = dict.fromkeys(
    ("c150", "c152", "c172", "c182", "da20", "da40", "p28a", "pa28", "sr20", "sr22"), 1
) | dict.fromkeys(("be58", "be76", "da42", "da62", "pa34", "pa44"), 2)


@dataclass(frozen=True)
class Phase:
    name: str
    fleet: str
    spec: Spec
    description: Description


@dataclass(frozen=True)
class Aircraft:
    name: str
    patterns: tuple[str, ...]
    phases: tuple[Phase, ...]
    timing: Layout
    """Its spec has all that the phases' specs say of the clock. A log's rows are timed once."""
    engines: int | None
    meta: tuple[str, ...]

    def matches(self, file: str) -> bool:
        """A pattern with no / is also tried on the file's name. Cards don't keep letters' case."""
        path = file.casefold()
        return any(
            fnmatchcase(path, pattern)
            or fnmatchcase(path, pattern.replace("**/", ""))
            or ("/" not in pattern and fnmatchcase(path.rpartition("/")[2], pattern))
            for pattern in self.patterns
        )

    @cached_property
    def rules(self) -> str:
        """A hash of all that decides what becomes of a log."""
        facts = self.engines, [(phase.fleet, phase.spec) for phase in self.phases]
        return xxh3_64_hexdigest(ascii(facts).encode())


@dataclass(frozen=True)
class Programme:
    aircraft: tuple[Aircraft, ...]
    files: tuple[Path, ...]
    """Its own and its specs', which may lie among the logs."""

    def type_of(self, file: str) -> Aircraft | None:
        """The first that matches a path below the folder."""
        return next((each for each in self.aircraft if each.matches(file)), None)

    def with_decisions(self, restated: Mapping[str, Description]) -> Self:
        """With the limits and measurements that people have put in the place of these, by fleet."""

        def decided(phase: Phase) -> Phase:
            own, theirs = phase.description, restated.get(phase.fleet)
            if theirs and theirs.overrides(own):
                return replace(phase, description=own.restated(theirs.layout, theirs.decided))
            return phase

        aircraft = (replace(each, phases=(*map(decided, each.phases),)) for each in self.aircraft)
        return replace(self, aircraft=(*aircraft,))


def load_programme(source: str | PathLike[str]) -> Programme:
    """Read the file at `source`, or else the shipped programme of that name."""
    path = PROGRAMMES.find(source)
    given = PROGRAMMES.parse(PROGRAMMES.read(path), str(source), _File)
    specs = {
        name: SPECS.find(name, path.parent) for a in given.aircraft for name in a.phases.values()
    }
    aircraft = []
    for entry in given.aircraft:
        try:
            aircraft.append(_aircraft(entry, specs, entry.history or given.history))
        except InputError as error:
            raise InputError(f"the programme {source}, aircraft {entry.name}: {error}") from error
    return Programme(tuple(aircraft), (path, *specs.values()))


_Text = Annotated[str, Field(pattern=r"\S")]
_Texts = Annotated[list[_Text], BeforeValidator(listed)]
_History = Annotated[int, Field(ge=FEWEST_FLIGHTS, le=MOST_KEPT)]


class _Aircraft(BaseModel):
    model_config = STRICT

    name: _Text
    """The aircraft type. It starts the name of each of its fleets."""
    files: _Texts = Field(min_length=1)
    """A pattern, or a list of patterns, for the paths of its logs below the folder."""
    phases: dict[_Text, _Text] = Field(min_length=1)
    """A spec for each phase: a shipped one, or a file beside the programme."""
    engines: int | None = Field(None, ge=1, le=8)
    """A log with readings of another number of engines is refused."""
    history: _History | None = None
    """Takes the place of the programme's `history` for this type."""
    meta: _Texts = []
    """Columns to carry into alerts, besides `aircraft`, `airport` and `runway`."""

    def fleet(self, phase: str) -> str:
        return f"{self.name}-{phase}"


class _File(BaseModel):
    model_config = STRICT

    history: _History = 100
    """The number of flights on which a fleet fits itself."""
    aircraft: list[_Aircraft] = Field(min_length=1)
    """A table for each aircraft type. The first type that matches a file has it."""

    @model_validator(mode="after")
    def _names_each_thing_once(self) -> Self:
        types = [entry.name for entry in self.aircraft]
        fleets = [entry.fleet(phase) for entry in self.aircraft for phase in entry.phases]
        for what, names in ("aircraft", types), ("fleets", fleets):
            for name in (name for name, uses in Counter(names).items() if uses > 1):
                raise ValueError(f"two {what} are named {name}. Give each a name of its own")
        return self


def _aircraft(entry: _Aircraft, specs: dict[str, Path], history: int) -> Aircraft:
    phases = []
    for name, source in entry.phases.items():
        check_fleet_name(fleet := entry.fleet(name))
        spec = load_spec(specs[source])
        phases.append(Phase(name, fleet, spec, Description.of_spec(spec, history)))
    patterns = (each.replace("\\", "/").removeprefix("./").casefold() for each in entry.files)
    engines = entry.engines or _ENGINES.get(loose_name(entry.name))
    return Aircraft(entry.name, (*patterns,), (*phases,), _timing(phases), engines, (*entry.meta,))


def _timing(phases: list[Phase]) -> Layout:
    timing = phases[0].spec
    for field, key in _CLOCK_KEYS.items():
        stated = {value: each.name for each in phases if (value := getattr(each.spec, field))}
        if len(stated) > 1:
            raise InputError(
                f"the specs of {' and '.join(stated.values())} differ in `{key}` under [log], but "
                "a log has one clock. Make them agree."
            )
        for value in stated:
            timing = replace(timing, **{field: value})
    return Layout.of_spec(timing)
