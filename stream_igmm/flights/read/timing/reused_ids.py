"""An id that comes back in another file, hours later, belongs to another flight."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import count

from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.timing.recordings import LONGEST_PAUSE


def distinct_ids(
    ids: Sequence[str], timestamps: Sequence[str | None], remarks: Remarks
) -> tuple[str, ...]:
    """The ids, with #2, #3 and so on where one is reused. A copy of a flight keeps its id."""
    taken, result, notes = set(ids), [], []
    uses: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for given, timestamp in zip(ids, timestamps, strict=True):
        name = given
        if timestamp:
            time, earlier = datetime.fromisoformat(timestamp).timestamp(), uses[given]
            if copied := [known for at, known in earlier if abs(time - at) <= LONGEST_PAUSE]:
                name = copied[0]
            else:
                if earlier:
                    numbered = (f"{given}#{n}" for n in count(len(earlier) + 1))
                    name = next(candidate for candidate in numbered if candidate not in taken)
                    taken.add(name)
                    notes.append(f"{given} is used again at {timestamp}, so that flight is {name}")
                earlier.append((time, name))
        result.append(name)
    remarks.note_each(notes)
    return tuple(result)
