"""The inverse of `encode_alert`. The product itself reads only the fields that it needs."""

import msgspec

from stream_igmm.engine import Alert, AlertKind


def decode_alert(value):
    message = msgspec.json.decode(value)
    sigmas = (entry["sigma"] for entry in message.get("explanation", ()))
    message["severity"] = message.get("severity") or AlertKind(message["kind"]).severity(sigmas)
    return msgspec.convert(message, Alert)
