"""Complete a spec from what its columns turn out to hold in the history."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Kind, Parameter, Spec
from stream_igmm.flights.read.remarks import listing
from stream_igmm.flights.read.states import Contents
from stream_igmm.flights.read.table import Table

_QUANTITY = re.compile(r"\W*\d")


class Survey:
    """A tally of what the columns of a spec's parameters hold, over all the tables that pass."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._contents: dict[str, Contents] = defaultdict(Contents)
        self._pairs: dict[str, tuple[str, str]] = {}

    def watch(self, tables: Iterable[Table]) -> Iterator[Table]:
        for table in tables:
            self.add(table)
            yield table

    def add(self, table: Table) -> None:
        for parameter in self._spec.parameters:
            column = table.names.find(*parameter.columns, parameter.name)
            if column in table.pairs:
                self._pairs[parameter.name] = table.pairs[column]
            elif column:
                with suppress(InputError):  # Cutting the table reports it.
                    self._contents[parameter.name].add(table, column)

    def completed_spec(self) -> Spec:
        """The spec, with two parameters for a column of pairs and a discrete one for words."""
        parameters = [done for given in self._spec.parameters for done in self._completed(given)]
        return replace(self._spec, parameters=tuple({p.name: p for p in parameters}.values()))

    def why_no_readings(self, parameter: Parameter) -> str:
        contents = self._contents[parameter.name]
        if contents.is_text:
            words = listing([repr(word[:20]) for word in contents.words], 4)
            return (
                f"its cells hold words ({words}). If those are its states, give it "
                'kind = "discrete", or number them with `states`'
            )
        if contents.numbers:
            return "within the window, its cells are empty, no-data codes or outside `valid`"
        return "its cells are empty"

    def _completed(self, parameter: Parameter) -> list[Parameter]:
        if halves := self._pairs.get(parameter.name):
            return [replace(parameter, name=half, columns=()) for half in halves]
        contents = self._contents[parameter.name]
        # Cells such as "12 kt" are readings with a unit, and must not be taken for states.
        are_states = contents.could_be_states and not any(map(_QUANTITY.match, contents.words))
        if not parameter.states and (parameter.kind is Kind.DISCRETE or are_states):
            return [replace(parameter, kind=Kind.DISCRETE, states=contents.states())]
        return [parameter]
