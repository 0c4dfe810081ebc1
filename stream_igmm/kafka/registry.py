"""A schema registry, asked on other threads so that no reader of flights has to wait for it.

    with closing(SchemaRegistry(url)) as registry:
        flight = decode_flight(value, source, registry.translate)

That raises `SchemaPending` until the registry has answered. Try the same message again later.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from urllib.parse import quote

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from stream_igmm.engine import Reason
from stream_igmm.errors import InputError
from stream_igmm.wire.avro import AvroSchema
from stream_igmm.wire.framing import BadMessage, SchemaPending, UnusableSchema

_TIMEOUT = 10.0
# A healthy registry answers within this, which spares the reader a pause.
_FIRST_WAIT = 0.05
_ASK_AGAIN_AFTER = 2.0
_MOST_SCHEMAS = 1000
# No such subject, version or schema. A 404 with another code comes from a wrong URL.
_NOT_FOUND = (40401, 40402, 40403)
_URL = re.compile(r"https?://(?:(?P<login>[^/]*)@)?[^/@\s]+(/\S*)?")
_LOGIN = re.compile(r"(?<=://)((?!,\s*https?://).)*(?=@)")
_SECRET = re.compile(r"user\.info|password|secret|token$|^proxy$")
# The client takes no text for these.
_NUMERIC = re.compile(r"(^timeout|\.capacity|\.retries|\.ms|\.sec)$")

_Translate = Callable[[bytes], bytes]


@dataclass
class _Lookup:
    answer: Future[_Translate]
    status: str
    """Why there is no answer yet."""
    expires: float = math.inf


class SchemaRegistry:
    def __init__(self, url: str, properties: Mapping[str, str] = {}) -> None:
        """`url` may list several, with commas. `properties` are those of Confluent's client."""
        # The client would end a password at a / ? or #, and show its start as the port.
        url = _LOGIN.sub(lambda login: quote(login[0], safe=":%"), url)
        matches = [_URL.fullmatch(each.strip()) for each in url.split(",")]
        if not all(matches):
            raise InputError("--schema-registry must be a URL such as https://registry:8081.")
        self._secrets = [value for name, value in properties.items() if _SECRET.search(name)]
        self._secrets += [f"{match['login']}@" for match in matches if match and match["login"]]
        self.name = f"the schema registry at {self._redact(url)}"
        try:
            given = {
                name: int(value) if _NUMERIC.search(name) else value
                for name, value in properties.items()
            }
            settings = {"timeout": _TIMEOUT, "max.retries": 0, **given, "url": url}
            self._client = SchemaRegistryClient(settings)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(
                f"the schema registry's client refuses its settings: {self._redact(str(error))}. "
                "Check --schema-registry-config."
            ) from None
        self._threads = ThreadPoolExecutor(2, "schema-registry")
        self._lookups: dict[int, _Lookup] = {}
        self._lock = threading.Lock()

    def translate(self, schema_id: int, body: bytes) -> bytes:
        """A message's body as JSON or msgpack. Raises `BadMessage` or `SchemaPending`."""
        with self._lock:
            lookup = self._look_up(schema_id)
        if not lookup.answer.done():
            raise SchemaPending(lookup.status)
        if (failure := lookup.answer.exception()) is None:
            return lookup.answer.result()(body)
        # The time counts from now, so a reader that waited for this answer is sure to see it.
        lookup.expires = min(lookup.expires, time.monotonic() + _ASK_AGAIN_AFTER)
        if isinstance(failure, BadMessage):
            raise UnusableSchema(schema_id, failure.reason, str(failure))
        lookup.status = f"{self.name} did not give schema {schema_id}: {self._cause(failure)}"
        raise SchemaPending(lookup.status)

    def reach(self) -> None:
        """Raise `InputError` unless the registry answers. That it has no such schema will do."""
        try:
            self._fetch(1)
        except BadMessage:
            pass
        except Exception as failure:  # As in `translate`, whatever the HTTP client raises.
            raise InputError(
                f"{self.name} gives no schemas ({self._cause(failure)}). Check that it runs, "
                "--schema-registry, and the credentials in --schema-registry-config."
            ) from None

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _look_up(self, schema_id: int) -> _Lookup:
        earlier = self._lookups.get(schema_id)
        if earlier and time.monotonic() < earlier.expires:
            return earlier
        status = earlier.status if earlier else f"{self.name} has not answered yet"
        lookup = _Lookup(self._threads.submit(self._fetch, schema_id), status)
        self._lookups[schema_id] = lookup
        if len(self._lookups) > _MOST_SCHEMAS:
            del self._lookups[next(iter(self._lookups))]
        if earlier is None:
            wait([lookup.answer], _FIRST_WAIT)
        return lookup

    def _fetch(self, schema_id: int) -> _Translate:
        try:
            schema = self._client.get_schema(schema_id)
            if schema.schema_type == "JSON":
                return lambda body: body
            if schema.schema_type not in (None, "AVRO"):
                raise BadMessage(
                    Reason.UNSUPPORTED_FORMAT,
                    f"schema {schema_id} is {str(schema.schema_type).title()}, which isn't "
                    "supported. Send flights as Avro, JSON or msgpack.",
                )
            if not schema.schema_str:
                raise ValueError("its answer holds no schema")
            return AvroSchema(schema.schema_str, self._references(schema, set())).to_msgpack
        except SchemaRegistryError as error:
            if error.error_code not in _NOT_FOUND:
                raise
            raise BadMessage(
                Reason.UNKNOWN_SCHEMA,
                f"{self.name} has no schema {schema_id}, or lacks one that it refers to. Check "
                "that the producer uses the same registry, and then replay the message.",
            ) from None

    def _references(self, schema: Schema, seen: set[str | None]) -> list[str]:
        """The schemas that this one uses, each once, and each after those that it uses."""
        texts = []
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                subject, version = reference.subject or "", reference.version or 1
                used = self._client.get_version(subject, version, deleted=True).schema
                texts += [*self._references(used, seen), used.schema_str or ""]
        return texts

    def _cause(self, failure: BaseException) -> str:
        return self._redact(str(failure) or type(failure).__name__)[:300]

    def _redact(self, text: str) -> str:
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "")
        return text
