"""One partition's fleets. It routes messages to them and gathers their outputs, with no I/O."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from confluent_kafka import Message

from stream_igmm.background import map_from_both_ends
from stream_igmm.engine import Checkpoint, Fleet, Flight, Outcome, Reason, Source
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import COMMAND, FLIGHT, AssembledValue, Assembler, Name, name_of
from stream_igmm.kafka.records import Record
from stream_igmm.service.options import PartitionSetup
from stream_igmm.service.runtime.fleet_queue import Arrival, FleetQueue, Job, Request
from stream_igmm.service.runtime.outbox import Outbox
from stream_igmm.service.runtime.shared import CommitBudget, KeptMemory
from stream_igmm.service.runtime.state_log import Cursor, Position, StateLog
from stream_igmm.wire.commands import decode_command
from stream_igmm.wire.flights import decode_flight, decode_source
from stream_igmm.wire.framing import BadMessage, SchemaPending, UnusableSchema

# With two, one fleet's long fit leaves a thread for the updates of the others.
_THREADS = 2
# Seconds to wait for the rest of a chunked command. If its sender died, the inbox position could
# otherwise never move past the first chunk.
_ABANDONED_AFTER = 3600.0


class HeldFlight(NamedTuple):
    """A message that can't be read until the schema registry answers. Its topic waits behind it."""

    source: Source
    message: Message
    first_offset: int
    cause: str


class Partition:
    def __init__(
        self,
        setup: PartitionSetup,
        state: StateLog,
        start: Position,
        commit_budget: CommitBudget,
        kept_memory: KeptMemory,
    ) -> None:
        self.setup, self.state = setup, state
        self._commit_budget, self._kept_memory = commit_budget, kept_memory
        self._deleted_versions = {
            name: max(versions)
            for name, versions in state.snapshots.items()
            if name not in state.checkpoints or state.checkpoints[name].model is None
        }
        self.queues = {name: self._new_queue(each) for name, each in state.checkpoints.items()}
        self.flights, self.inbox = Cursor(start.flights), Cursor(start.inbox)
        self.outbox = Outbox(setup, commit_budget.bytes)
        self.waiting = self.waiting_bytes = 0
        self.held: dict[Cursor, HeldFlight] = {}
        self._restored_schemas, self._schemas = start.schemas, set(start.schemas)
        self._active = dict(self.queues)
        """The queues that may have something to do, in the order of their turns."""
        self._threads = ThreadPoolExecutor(_THREADS, f"update-{setup.partition}")
        self._assembler = Assembler()
        self._inbox_keys: deque[tuple[int, bytes | None]] = deque()
        kept_memory.used[setup.partition] = sum(q.fleet.kept_memory for q in self.queues.values())

    @property
    def jobs(self) -> list[Job]:
        return [queue.job for queue in self._active.values() if queue.job is not None]

    @property
    def changed(self) -> bool:
        """Whether there is anything to commit."""
        saved = self.state.position
        if saved is None or saved.topic_ids != self.setup.topic_ids:
            return True
        if self.outbox.records or self.outbox.events:
            return True
        # Commit even a step over a transaction marker, or retention would one day delete the
        # offset that the saved position points at.
        return not self.waiting and self.flights.bookmark({}) != saved.flights

    def receive_flight(self, message: Message) -> None:
        setup, offset, value = self.setup, message.offset() or 0, message.value()
        source = Source(setup.topics.flights, setup.partition, offset, message.key(), value)
        self._admit(source, self.flights, message, offset)

    def receive_inbox(self, message: Message) -> None:
        offset = message.offset() or 0
        self.inbox.next = offset + 1
        if message.value() is not None:
            self._inbox_keys.append((offset, message.key()))
        whole, name = self._assembler.add(message), name_of(message.key())
        if whole is None or name is None:
            return
        if name[0] == FLIGHT:
            try:
                source = decode_source(whole.value)
            except InputError:
                setup = self.setup
                source = Source(setup.topics.inbox, setup.partition, offset, None, whole.value)
            self._admit(source, self.inbox, message, whole.first_offset)
        elif name[0] == COMMAND:
            self._admit_command(name, whole, offset)

    def retry_held(self) -> None:
        held, self.held = self.held, {}
        for cursor, flight in held.items():
            self._admit(flight.source, cursor, flight.message, flight.first_offset)

    def skip_batch(self, topic: str, first: int, end: int, cause: str) -> None:
        """Step over a batch that can't be read, and leave one dead letter for all of it."""
        cursor, last = self.cursor(topic), end - 1
        first = max(first, cursor.next)
        if cursor.is_new(last):
            self.outbox.refuse_batch(
                Source(topic, self.setup.partition, first, None, b""),
                last,
                f"the messages at offsets {first} to {last} were skipped. They are one compressed "
                f"batch that is too large to unpack, or damaged ({cause}). Send the flights among "
                "them again, in smaller batches.",
            )
        cursor.next = end

    def publish_models(self) -> None:
        """Put each fleet's current model on a snapshots topic that has lost it."""
        for queue in self.queues.values():
            if model := queue.fleet.model:
                self.outbox.add_snapshot(model)

    def cursor(self, topic: str) -> Cursor:
        return self.flights if topic == self.setup.topics.flights else self.inbox

    def advance(self, now: float) -> None:
        """Let the fleets work through their queues in turn, until the outbox is full."""
        for name, queue in list(self._active.items()):
            if self.outbox.room <= 0:
                break
            fleet, kept_before = queue.fleet, queue.fleet.kept_memory
            if queue.job is not None and not queue.job.done():
                continue
            done = queue.advance(self.outbox, self._threads, now, self._kept_memory.spare)
            self._kept_memory.used[self.setup.partition] += fleet.kept_memory - kept_before
            self.waiting -= len(done)
            self.waiting_bytes -= sum(arrival.size for arrival in done)
            del self._active[name]
            if not queue.idle:
                self._active[name] = queue
            elif fleet.empty:
                # A deleted fleet, or a misspelt name in a command, takes none of --max-fleets.
                del self.queues[name]
                if fleet.deleted_version:
                    self._deleted_versions[name] = fleet.deleted_version

    def tick(self, now: float) -> None:
        """Close the batches that have timed out."""
        self._assembler.forget(_ABANDONED_AFTER)
        for name, queue in self.queues.items():
            deadline = queue.fleet.deadline
            if name not in self._active and deadline is not None and deadline <= now:
                self.outbox.add(name, queue.fleet.tick(now))
                self._active[name] = queue

    def take_outbox(self) -> Outbox:
        """Hand over what has gathered for a commit, and start gathering for the next."""
        outbox, self.outbox = self.outbox, Outbox(self.setup, self._commit_budget.bytes)
        return outbox

    def position(self) -> Position:
        """Where a restore must resume reading, given what still waits in the queues."""
        active = self._active.items()
        flights = {name: queue.flights[0].offset for name, queue in active if queue.flights}
        inbox = {name: queue.inbox[0].offset for name, queue in active if queue.inbox}
        chunks = [arrival.first_offset for _, queue in active for arrival in queue.inbox]
        if held := self.held.get(self.inbox):
            chunks.append(held.first_offset)
        return Position(
            flights=self.flights.bookmark(flights),
            inbox=self.inbox.bookmark(inbox, [*chunks, *self._assembler.offsets]),
            partitions=self.setup.shape.partitions,
            fleets=len(self.state.checkpoints),
            schemas=frozenset(self._schemas),
            topic_ids=self.setup.topic_ids,
        )

    def inbox_tombstones(self, *, before: int) -> list[Record]:
        """Records that delete what has been read from the inbox, up to an offset."""
        topic, number = self.setup.topics.inbox, self.setup.partition
        records = []
        while self._inbox_keys and self._inbox_keys[0][0] < before:
            records.append(Record(topic, self._inbox_keys.popleft()[1], None, number))
        return records

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _admit(self, source: Source, cursor: Cursor, message: Message, first_offset: int) -> None:
        """Queue a flight for its fleet, send it on to its fleet's partition, or refuse it."""
        offset, fleet = message.offset() or 0, None
        cursor.next = offset + 1
        try:
            flight = self._decode(source)
            if not cursor.is_new(offset, fleet := flight.fleet):
                return
            queue = self.queues.get(flight.fleet)
            if queue is None and self.setup.shape.home(flight.fleet) != self.setup.partition:
                self.outbox.forward(source, flight.fleet)
                return
            queue = queue or self._open_queue(flight.fleet)
        except SchemaPending as pending:
            cursor.next = offset
            self.held[cursor] = HeldFlight(source, message, first_offset, str(pending))
            return
        except BadMessage as refusal:
            # With its schema gone, we can't tell whether a flight that is read again was waiting.
            lost = (
                isinstance(refusal, UnusableSchema) and refusal.schema_id in self._restored_schemas
            )
            if lost or cursor.is_new(offset, fleet):
                self.outbox.refuse(source, refusal.reason, str(refusal))
            return
        size = len(source.value or b"") + flight.vector.nbytes
        arrival = Arrival(flight, offset, first_offset, message.timestamp()[1], size)
        self._enqueue(queue, queue.inbox if cursor is self.inbox else queue.flights, arrival)

    def _decode(self, source: Source) -> Flight:
        if (translate := self.setup.options.translate) is None:
            return decode_flight(source.value, source)

        def translate_and_note(schema_id: int, body: bytes) -> bytes:
            plain = translate(schema_id, body)
            self._schemas.add(schema_id)
            return plain

        return decode_flight(source.value, source, translate_and_note)

    def _admit_command(self, name: Name, whole: AssembledValue, offset: int) -> None:
        fleet = None
        try:
            command = decode_command(whole.value)
            if not self.inbox.is_new(offset, fleet := command.fleet):
                return
            queue = self.queues.get(command.fleet) or self._open_queue(command.fleet)
        except InputError as refusal:
            if self.inbox.is_new(offset, fleet):
                self.outbox.answer(name, Outcome("", False, str(refusal), 0))
            return
        arrival = Arrival(Request(name, command), offset, whole.first_offset, 0, len(whole.value))
        self._enqueue(queue, queue.inbox, arrival)

    def _open_queue(self, fleet: str) -> FleetQueue:
        options = self.setup.options
        if len(self.queues) >= options.max_fleets:
            raise BadMessage(
                Reason.TOO_MANY_FLEETS,
                f"there is no room for fleet {fleet}: its partition has {options.max_fleets} "
                "already. `model list` shows them: `model delete` misspelt ones, or raise "
                "--max-fleets.",
            )
        self.queues[fleet] = self._new_queue(Checkpoint(fleet))
        return self.queues[fleet]

    def _new_queue(self, checkpoint: Checkpoint) -> FleetQueue:
        deleted_version = self._deleted_versions.get(checkpoint.name, 0)
        policy = self.setup.options.policy
        return FleetQueue(Fleet(checkpoint, policy, deleted_version, map_from_both_ends))

    def _enqueue(self, queue: FleetQueue, line: deque[Arrival], arrival: Arrival) -> None:
        line.append(arrival)
        self._active[queue.fleet.name] = queue
        self.waiting += 1
        self.waiting_bytes += arrival.size
