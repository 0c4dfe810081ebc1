import os
import pickle
from dataclasses import fields, is_dataclass, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_igmm.engine import Freeze, Install, Outcome, Review, Rollback
from stream_igmm.errors import InputError
from stream_igmm.model import Status, score
from stream_igmm.wire.atomic import replacing
from stream_igmm.wire.commands import decode_command, decode_outcome, encode_command, encode_outcome
from stream_igmm.wire.models import (
    decode_model,
    encode_model,
    encode_snapshot,
    load_model,
    save_model,
)
from tests.engine.fleets import (
    FLEET,
    feed,
    fleet_with,
    pattern_model,
    point_model,
    takeoff_model,
    takeoffs,
)
from tests.wire.damage import damaged, resealed


def test_a_model_file_round_trips(tmp_path):
    model, _ = pattern_model()
    save_model(model, tmp_path / "m.igmm")
    assert encode_model(load_model(tmp_path / "m.igmm")) == encode_model(model)
    assert [path.name for path in tmp_path.iterdir()] == ["m.igmm"]


def as_tree(value):
    if is_dataclass(value):
        return {field.name: as_tree(getattr(value, field.name)) for field in fields(value)}
    return list(map(as_tree, value)) if isinstance(value, tuple) else value


def test_every_field_of_a_model_in_memory_comes_back():
    fleet = fleet_with(takeoff_model())
    feed(fleet, takeoffs(100, mix={"standard": 1, "noise_abatement": 1}, fault_rate=0.1))
    fleet.obey(Review(FLEET, (0,), Status.FLAGGED), 1.0)
    np.testing.assert_equal(as_tree(decode_model(encode_model(fleet.model))), as_tree(fleet.model))


def test_a_snapshot_scores_the_same_and_holds_no_flight():
    fleet, arriving = fleet_with(takeoff_model()), takeoffs(100, fault_rate=0.1)
    feed(fleet, arriving)
    model, snapshot = fleet.model, encode_snapshot(fleet.model)
    assert b"F-000" in encode_model(model)
    assert b"F-000" not in snapshot
    vectors = np.array([flight.vector for flight in arriving])
    assert not any(vector[100:104].tobytes() in snapshot for vector in vectors)
    np.testing.assert_allclose(
        score(decode_model(snapshot).state, vectors).log_likelihood,
        score(model.state, vectors).log_likelihood,
    )


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda data: b"", "it is empty"),
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "checksum"),
        (lambda data: b"flight_id,t,speed\n", "not a stream-igmm model"),
        (lambda data: pickle.dumps({"a": 1}), "not a stream-igmm model"),
        (lambda data: encode_command(Freeze(FLEET, True)), "not a stream-igmm model"),
        (
            lambda data: msgpack.packb({"format": "stream-igmm model", "format_version": 3}),
            "newer format version 3.*Upgrade",
        ),
        (lambda data: resealed(data, lambda body: body.pop("state")), "`state`"),
        (lambda data: resealed(data, lambda body: body["layout"]["parameters"].pop()), "basis"),
        (
            lambda data: resealed(data, lambda body: body["baseline"]["low"].update(dtype="|O")),
            "not valid",
        ),
    ],
)
def test_a_spoiled_file_is_refused_by_name(tmp_path, spoil, complaint):
    path = tmp_path / "m.igmm"
    path.write_bytes(spoil(encode_model(point_model())))
    with pytest.raises(InputError, match=rf"m\.igmm can't be used: .*{complaint}"):
        load_model(path)


@settings(max_examples=200)
@given(st.data())
def test_damage_to_a_model_never_goes_unnoticed(data):
    whole = encode_snapshot(point_model())
    try:
        model = decode_model(data.draw(damaged(whole)))
    except InputError:
        return
    assert encode_model(model) == whole


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    def write_half(path):
        with replacing(path) as file:
            file.write(b"half")
            raise OSError(28, "No space left on device")

    path = tmp_path / "m.igmm"
    path.write_bytes(b"old")
    with pytest.raises(InputError, match="No space left"):
        write_half(path)
    assert [(found.name, found.read_bytes()) for found in tmp_path.iterdir()] == [
        ("m.igmm", b"old")
    ]


def test_a_rewrite_keeps_permissions_and_links(tmp_path):
    path, link = tmp_path / "m.igmm", tmp_path / "current.igmm"
    path.touch(0o600)
    link.symlink_to(path)
    save_model(point_model(), link)
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, load_model(path).fleet) == (0o600, FLEET)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with replacing(pipe) as file:
        file.write(b"scores")
    assert os.read(reader, 100) == b"scores"
    os.close(reader)


def test_commands_and_outcomes_round_trip():
    for command in (Review(FLEET, (1, 2), Status.FLAGGED), Freeze(FLEET, False)):
        assert decode_command(encode_command(command)) == command
    for command in (Install(FLEET, point_model(), force=True), Rollback(FLEET, point_model())):
        decoded = decode_command(encode_command(command))
        assert replace(decoded, model=command.model) == command
        assert encode_model(decoded.model) == encode_model(command.model)
    result = Outcome(FLEET, False, "no", 3)
    assert decode_outcome(encode_outcome(result)) == result


@pytest.mark.parametrize(
    ("value", "encode", "decode"),
    [
        (Review(FLEET, (1,), Status.FLAGGED), encode_command, decode_command),
        (Outcome(FLEET, True, "done", 3), encode_outcome, decode_outcome),
    ],
)
@given(data=st.data())
def test_a_damaged_command_or_outcome_is_refused(value, encode, decode, data):
    try:
        decoded = decode(data.draw(st.binary() | damaged(encode(value))))
    except InputError:
        return
    assert decoded == value


def test_a_command_from_a_later_release_is_refused():
    data = resealed(encode_command(Freeze(FLEET, True)), lambda b: b.update(melt=b.pop("freeze")))
    with pytest.raises(InputError, match="doesn't know"):
        decode_command(data)
