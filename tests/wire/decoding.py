"""The inverse of `encode_alert`. The product itself reads only the fields that it needs."""

import msgspec

from stream_igmm.engine import Alert, AlertKind
from stream_igmm.wire.outputs import AlertMessage


def decode_alert(value):
    message = msgspec.json.decode(value, type=AlertMessage)
    sigmas = (entry.sigma for entry in message.explanation)
    message.severity = message.severity or AlertKind(message.kind).severity(sigmas)
    return msgspec.convert(msgspec.to_builtins(message), Alert)
