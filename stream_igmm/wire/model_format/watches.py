"""The stored form of a watch."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from stream_igmm.engine.watches import Watch
from stream_igmm.model.teaching.rules import HIGHEST_LEVEL, VOTES, Rules
from stream_igmm.severity import Severity
from stream_igmm.wire.copying import copied
from stream_igmm.wire.encoding import Array, Count, Schema, Shape, Values, check_arrays, require

_INDEX = Values(0, 2**31 - 1, np.signedinteger)


class StoredScale(Schema, frozen=True):
    usual: Annotated[Array, Shape("U"), Values(-1e39, 1e39)]
    spread: Annotated[Array, Shape("U"), Values(1e-50, 1e39)]


class StoredRules(Schema, frozen=True):
    features: Annotated[Array, Shape("U"), _INDEX]
    scale: StoredScale
    reads: Annotated[Array, Shape("C"), _INDEX]
    above: Annotated[Array, Shape("C"), Values(0, 1, np.bool_)]
    level: Annotated[Array, Shape("C"), Values(-HIGHEST_LEVEL, HIGHEST_LEVEL, np.signedinteger)]
    sizes: Annotated[Array, Shape("R"), Values(1, 2**15 - 1, np.signedinteger)]
    votes: Annotated[Array, Shape("R"), Values(1, VOTES, np.signedinteger)]
    cut: Annotated[int, Meta(ge=1, le=VOTES)]


class StoredWatch(Schema, frozen=True):
    name: str
    severity: Severity
    rules: StoredRules
    answers: Count
    learned: bool
    taught: str = ""


_STORED_AS = {"features": "<i4", "reads": "<i2", "level": "<i2", "sizes": "<i2", "votes": "<i4"}


def store_watch(watch: Watch) -> StoredWatch:
    small = {name: getattr(watch.rules, name).astype(kind) for name, kind in _STORED_AS.items()}
    return copied(watch, StoredWatch, rules=copied(watch.rules, StoredRules, **small))


def load_watch(stored: StoredWatch, path: str) -> Watch:
    """Validate a watch and convert it. Whether it suits a layout is for the model to say."""
    check_arrays(stored, {}, f"{path}.")
    rules, path = stored.rules, f"{path}.rules"
    require(len(rules.scale.usual) == len(rules.features), f"{path}.scale", "suit `features`")
    require(0 < rules.sizes.sum() == len(rules.reads), f"{path}.sizes", "count the conditions")
    require(rules.reads.max() < len(rules.features), f"{path}.reads", "be places in `features`")
    wide = {name: getattr(rules, name).astype(np.int64) for name in _STORED_AS}
    return copied(stored, Watch, rules=copied(rules, Rules, **wide))
