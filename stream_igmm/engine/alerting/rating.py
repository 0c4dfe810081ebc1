"""The rule that gives an alert its severity.

It uses only the alert's kind and standard deviations, which mean the same in every fleet and
version. A log-likelihood does not: it grows with the number of parameters.
"""

from collections.abc import Iterable

from stream_igmm.engine.events import AlertKind, Finding
from stream_igmm.severity import Severity

MEDIUM_SIGMAS = 5.0
HIGH_SIGMAS = 10.0


def rate(kind: AlertKind, explanation: Iterable[Finding] = ()) -> Severity:
    """The severity of any alert but one for a stated limit, which has the limit's."""
    return rate_by_sigmas(kind, max((abs(finding.sigma) for finding in explanation), default=0.0))


def rate_by_sigmas(kind: AlertKind, sigmas: float) -> Severity:
    """From the largest deviation in the alert's explanation."""
    if kind is AlertKind.DATA_QUALITY:
        return Severity.LOW
    if kind is AlertKind.SURGE:
        return Severity.HIGH
    if sigmas >= HIGH_SIGMAS:
        return Severity.HIGH
    if sigmas >= MEDIUM_SIGMAS or kind is not AlertKind.OUTLIER:
        return Severity.MEDIUM
    return Severity.LOW
