"""Amazon MSK's IAM authentication.

librdkafka can use it only as OAUTHBEARER with a Python function that signs the tokens, which a
properties file can't give. So `sasl.mechanism=AWS_MSK_IAM`, Java's name for it, is translated here.
"""

import os
import re
from collections.abc import Mapping
from typing import Any

from stream_igmm.errors import InputError, missing_extra

MECHANISM = "AWS_MSK_IAM"
PROTOCOL = "SASL_SSL"

_MECHANISM_NAMES = ("sasl.mechanism", "sasl.mechanisms")
_REGION = "aws.region"
_REGION_IN_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com\b")


class NoToken(InputError):
    """AWS gave no credentials. That may be a mistake, or an outage of what provides them."""


def sasl_mechanism(properties: Mapping[str, Any]) -> str:
    """The mechanism under either of its names, or an empty string."""
    return next((str(properties[n]).upper() for n in _MECHANISM_NAMES if n in properties), "")


def with_iam(config: Mapping[str, Any]) -> dict[str, Any]:
    """A client's configuration as librdkafka takes it. Without IAM, it is unchanged."""
    if sasl_mechanism(config) != MECHANISM:
        return dict(config)
    region = _region(config)
    # The client would hide the cause of a failure, and report a timeout after ten seconds.
    _sign(region)
    return {
        "security.protocol": PROTOCOL,
        **{
            name: value
            for name, value in config.items()
            if name not in (*_MECHANISM_NAMES, _REGION)
        },
        "sasl.mechanism": "OAUTHBEARER",
        "oauth_cb": lambda _: _sign(region),
    }


def _region(config: Mapping[str, Any]) -> str:
    in_host = _REGION_IN_HOST.search(config["bootstrap.servers"])
    region = (
        config.get(_REGION)
        or (in_host and in_host[1])
        or os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
    )
    if not region:
        raise InputError(
            "Amazon MSK's IAM needs the cluster's region, and the brokers' names don't show it. "
            f"Set {_REGION} in --kafka-config, or AWS_REGION."
        )
    return str(region)


def _sign(region: str) -> tuple[str, float]:
    """A token, and when it expires in seconds since the epoch."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError as error:
        raise missing_extra(error.name, "aws") from None
    try:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # Each of AWS's sources of credentials fails in its own way.
        # The signer doesn't check for having found none, and fails with an AttributeError.
        cause = "none were found" if isinstance(error, AttributeError) else str(error)
        raise NoToken(
            f"cannot get AWS credentials for Amazon MSK's IAM ({cause}). Give the process an IAM "
            "role, AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    return token, expiry_ms / 1000
