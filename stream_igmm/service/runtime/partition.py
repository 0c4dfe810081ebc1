"""One partition's fleets. It routes messages to them and gathers their outputs, with no I/O."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Message

from stream_igmm.engine import Checkpoint, Fleet, Outcome, Reason, Source
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import AssembledValue, Assembler, Name, name_of
from stream_igmm.kafka.inbox import COMMAND, FLIGHT
from stream_igmm.kafka.records import Record
from stream_igmm.service.options import PartitionContext
from stream_igmm.service.runtime.fleet_queue import Arrival, FleetQueue, Job, Request
from stream_igmm.service.runtime.outbox import Outbox
from stream_igmm.service.storage.cursor import Cursor
from stream_igmm.service.storage.state_log import Position, StateLog
from stream_igmm.wire.codec import unpack
from stream_igmm.wire.commands import decode_command
from stream_igmm.wire.flights import BadMessage, decode_flight

# With two, one fleet's long fit leaves a thread for the updates of the others.
_THREADS = 2
# Seconds to wait for the rest of a chunked command. If its sender died, the inbox position could
# otherwise never move past the first chunk.
_ABANDONED_AFTER = 3600.0


class Partition:
    def __init__(self, context: PartitionContext, state: StateLog, start: Position) -> None:
        self.context, self.state = context, state
        policy = context.options.policy
        self.queues = {
            name: FleetQueue(Fleet(each, policy)) for name, each in state.checkpoints.items()
        }
        self.flights, self.inbox = Cursor(start.flights), Cursor(start.inbox)
        self.waiting = self.waiting_bytes = 0
        self._active = dict(self.queues)
        """The queues that may have something to do."""
        self._threads = ThreadPoolExecutor(_THREADS, f"update-{context.partition}")
        self._outbox = Outbox(context)
        self._assembler = Assembler()
        self._inbox_keys: deque[tuple[int, bytes | None]] = deque()

    @property
    def jobs(self) -> list[Job]:
        return [queue.job for queue in self._active.values() if queue.job is not None]

    @property
    def changed(self) -> bool:
        """Whether there is anything to commit."""
        saved = self.state.position
        if self._outbox.records or self._outbox.events or saved is None:
            return True
        # Commit even a step over a transaction marker, or retention would one day delete the
        # offset that the saved position points at.
        return not self.waiting and self.flights.bookmark({}) != saved.flights

    def receive_flight(self, message: Message) -> None:
        offset, value = message.offset() or 0, message.value()
        self.flights.next = offset + 1
        context = self.context
        source = Source(context.topics.flights, context.partition, offset, message.key(), value)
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
                source = unpack(whole.value, Source)
            except InputError:
                context = self.context
                source = Source(context.topics.inbox, context.partition, offset, None, whole.value)
            self._admit(source, self.inbox, message, whole.first_offset)
        elif name[0] == COMMAND:
            self._admit_command(name, whole, offset)

    def advance(self, now: float) -> None:
        """Let every fleet work through its queue, until it is empty or an update is running."""
        for name, queue in list(self._active.items()):
            done = queue.advance(self._outbox, self._threads, now)
            self.waiting -= len(done)
            self.waiting_bytes -= sum(arrival.size for arrival in done)
            if queue.job is None:
                del self._active[name]
                # A command with a misspelt name must not use up one of --max-fleets.
                if queue.fleet.model is None and not queue.fleet.kept:
                    del self.queues[name]
                    self._outbox.events.pop(queue.fleet, None)

    def tick(self, now: float) -> None:
        """Close the batches that have timed out."""
        self._assembler.forget(_ABANDONED_AFTER)
        for name, queue in self.queues.items():
            deadline = queue.fleet.deadline
            if name not in self._active and deadline is not None and deadline <= now:
                self._outbox.add(queue.fleet, queue.fleet.tick(now))
                self._active[name] = queue

    def take_outbox(self) -> Outbox:
        """Hand over what has gathered for a commit, and start gathering for the next."""
        outbox, self._outbox = self._outbox, Outbox(self.context)
        return outbox

    def position(self) -> Position:
        """Where a restore must resume reading, given what still waits in the queues."""
        active = self._active.items()
        flights = {name: queue.flights[0].offset for name, queue in active if queue.flights}
        inbox = {name: queue.inbox[0].offset for name, queue in active if queue.inbox}
        chunks = [arrival.first_offset for _, queue in active for arrival in queue.inbox]
        return Position(
            flights=self.flights.bookmark(flights),
            inbox=self.inbox.bookmark(inbox, [*chunks, *self._assembler.offsets]),
            partitions=self.context.shape.partitions,
            fleets=len(self.state.checkpoints),
        )

    def inbox_tombstones(self, *, before: int) -> list[Record]:
        """Records that delete what has been read from the inbox, up to an offset."""
        topic, number = self.context.topics.inbox, self.context.partition
        records = []
        while self._inbox_keys and self._inbox_keys[0][0] < before:
            records.append(Record(topic, self._inbox_keys.popleft()[1], None, number))
        return records

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _admit(self, source: Source, cursor: Cursor, message: Message, first_offset: int) -> None:
        """Queue a flight for its fleet, send it on to its fleet's partition, or refuse it."""
        offset = cursor.next - 1
        try:
            flight = decode_flight(source.value, source)
            if not cursor.is_new(offset, flight.fleet):
                return
            queue = self.queues.get(flight.fleet)
            if queue is None and self.context.shape.home(flight.fleet) != self.context.partition:
                self._outbox.forward(source, flight.fleet)
                return
            queue = queue or self._open_queue(flight.fleet)
        except BadMessage as refusal:
            if cursor.is_new(offset):
                self._outbox.refuse(source, refusal.reason, str(refusal))
            return
        size = len(source.value or b"") + flight.vector.nbytes
        arrival = Arrival(flight, offset, first_offset, message.timestamp()[1], size)
        self._enqueue(queue, queue.inbox if cursor is self.inbox else queue.flights, arrival)

    def _admit_command(self, name: Name, whole: AssembledValue, offset: int) -> None:
        try:
            command = decode_command(whole.value)
            if not self.inbox.is_new(offset, command.fleet):
                return
            queue = self.queues.get(command.fleet) or self._open_queue(command.fleet)
        except InputError as refusal:
            if self.inbox.is_new(offset):
                self._outbox.answer(name, Outcome("", False, str(refusal), 0))
            return
        arrival = Arrival(Request(name, command), offset, whole.first_offset, 0, len(whole.value))
        self._enqueue(queue, queue.inbox, arrival)

    def _open_queue(self, fleet: str) -> FleetQueue:
        options = self.context.options
        if len(self.queues) >= options.max_fleets:
            raise BadMessage(
                Reason.TOO_MANY_FLEETS,
                f"there is no room for fleet {fleet}: its partition has {options.max_fleets} "
                "already. Check the fleet's name, or raise --max-fleets.",
            )
        self.queues[fleet] = FleetQueue(Fleet(Checkpoint(fleet), options.policy))
        return self.queues[fleet]

    def _enqueue(self, queue: FleetQueue, line: deque[Arrival], arrival: Arrival) -> None:
        line.append(arrival)
        self._active[queue.fleet.name] = queue
        self.waiting += 1
        self.waiting_bytes += arrival.size
