"""A place that messages are sent to, given as an Apprise URL.

A URL is a secret as a whole: a token may stand in its user name, its host, its path or its query.
So a destination is only ever shown by its number and its scheme.
"""

import logging
import re
from urllib.parse import unquote

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType, OverflowMode

from stream_igmm.errors import InputError
from stream_igmm.notify.message import LONGEST_TITLE, Message

_TIMEOUT = 60.0
_TYPE_BY_RANK = (NotifyType.INFO, NotifyType.WARNING, NotifyType.FAILURE)
_PASSWORD = re.compile(r"(?<=://)([^/?:@]*):[^/?@]*(?=@)|(?<=[?&])(pass|password)=[^&]*")

# These hand text on as it is. Chat services act on mentions and links even in "plain" text.
_VERBATIM = re.compile(r"(mailto|json|xml|form)s?|r?syslog")
_MARKUP = re.compile(r"[<@\[\]*`~|]|(?<![^\W_])_|_(?![^\W_])")
_TO_FULL_WIDTH = ord("＠") - ord("@")


class Undelivered(Exception):
    """The destination did not take a message. The text holds no part of its URL."""


class Destination:
    def __init__(self, url: str, number: int) -> None:
        asset = AppriseAsset(app_id="stream-igmm", app_desc="stream-igmm alerts")
        service = Apprise.instantiate(url, asset)
        if service is None:
            raise InputError(
                f"URL {number} is not one that Apprise can send to (it isn't shown, since it may "
                "hold a secret). Write it as Apprise's manual does, such as "
                "mailtos://user:password@host?to=ops@example.com, or jsons://host/path for a "
                "webhook."
            )
        if service.overflow_mode == OverflowMode.UPSTREAM:
            # Escaping makes a message longer. One that a service refused would be tried for ever.
            service.overflow_mode = OverflowMode.SPLIT
        scheme = url.partition("://")[0].strip().lower()
        self.name = f"{number}-{scheme}"
        self.address = _PASSWORD.sub(r"\1\2", url)
        """The URL without its password, and so the same after that is changed. Still a secret."""
        self._service, self._apprise = service, Apprise(service, asset)
        self._verbatim = _VERBATIM.fullmatch(scheme) is not None
        parts = re.split(r"[/:@?&=,#]", url.partition("://")[2])
        self._secrets = {form for part in parts for form in (part, unquote(part)) if len(form) > 3}

    @property
    def room(self) -> int:
        """The characters left for a body. A service with no titles puts the title in the body."""
        limit: int = self._service.body_maxlen
        return limit if self._service.title_maxlen else max(limit - LONGEST_TITLE, limit // 2)

    def send(self, message: Message) -> None:
        result = self._apprise.notify(
            message.body if self._verbatim else _without_markup(message.body),
            # Apprise escapes a body for a service that takes HTML or Markdown, but not a title.
            _without_markup(message.title),
            _TYPE_BY_RANK[message.rank],
            body_format=NotifyFormat.TEXT,
            timeout=_TIMEOUT,
            log_level=logging.WARNING,
        )
        if not result:
            cause = " ".join(entry.message for entry in result.logs()) or result.status.name.lower()
            for secret in sorted(self._secrets, key=len, reverse=True):
                cause = cause.replace(secret, "***")
            raise Undelivered(cause)


def _without_markup(text: str) -> str:
    """With full-width look-alikes for the characters that start mentions, links and emphasis."""
    return _MARKUP.sub(lambda match: chr(ord(match[0]) + _TO_FULL_WIDTH), text)
