"""The fleets of one partition: messages in, transactions' contents out. It calls no broker."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Message

from stream_igmm.engine import Checkpoint, Fleet, Outcome, Reason, Source
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, Name, Whole, name_of
from stream_igmm.kafka.inbox import COMMAND, FLIGHT
from stream_igmm.kafka.records import Record
from stream_igmm.service.observe.metrics import Standing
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
# A sender that died between a command's chunks must not pin the inbox's position for ever.
_ABANDONED_AFTER = 3600.0


class Partition:
    def __init__(self, place: PartitionContext, state: StateLog, start: Position) -> None:
        self._place, self._state = place, state
        policy = place.options.policy
        self.lanes = {
            name: FleetQueue(Fleet(each, policy)) for name, each in state.checkpoints.items()
        }
        self.flights, self.inbox = Cursor(start.flights), Cursor(start.inbox)
        self.waiting = self.waiting_bytes = 0
        self._active = dict(self.lanes)
        """The lanes that may have something to do."""
        self._threads = ThreadPoolExecutor(_THREADS, f"update-{place.partition}")
        self._outbox = Outbox(place)
        self._assembler = Assembler()
        self._inbox_keys: deque[tuple[int, bytes | None]] = deque()

    @property
    def jobs(self) -> list[Job]:
        return [lane.job for lane in self._active.values() if lane.job is not None]

    @property
    def changed(self) -> bool:
        """Whether there is anything to commit."""
        saved = self._state.position
        if self._outbox.records or self._outbox.events or saved is None:
            return True
        # Also a step over a transaction's marker: a position left behind would one day expire.
        return not self.waiting and self.flights.bookmark({}) != saved.flights

    def receive_flight(self, message: Message) -> None:
        offset, value = message.offset() or 0, message.value()
        self.flights.next = offset + 1
        place = self._place
        source = Source(place.topics.flights, place.partition, offset, message.key(), value)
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
                place = self._place
                source = Source(place.topics.inbox, place.partition, offset, None, whole.value)
            self._admit(source, self.inbox, message, whole.first_offset)
        elif name[0] == COMMAND:
            self._admit_command(name, whole, offset)

    def advance(self, now: float) -> None:
        """Let every fleet go as far as it can."""
        for name, lane in list(self._active.items()):
            done = lane.advance(self._outbox, self._threads, now)
            self.waiting -= len(done)
            self.waiting_bytes -= sum(arrival.size for arrival in done)
            if lane.job is None:
                del self._active[name]
                # A misspelt name in a command takes no room among the fleets.
                if lane.fleet.model is None and not lane.fleet.kept:
                    del self.lanes[name]
                    self._outbox.events.pop(lane.fleet, None)

    def tick(self, now: float) -> None:
        """Close the batches that have timed out."""
        self._assembler.forget(_ABANDONED_AFTER)
        for name, lane in self.lanes.items():
            deadline = lane.fleet.deadline
            if name not in self._active and deadline is not None and deadline <= now:
                self._outbox.add(lane.fleet, lane.fleet.tick(now))
                self._active[name] = lane

    def seal(self) -> tuple[Outbox, Position]:
        """Complete the outbox with the snapshots, the state and the position that go with it.

        State is encoded only here, so a batch that was opened and learned since the last commit
        is never written, and of several updates only the last model is.
        """
        outbox, self._outbox, state = self._outbox, Outbox(self._place), self._state
        published = {model.fleet: state.snapshots.get(model.fleet, {}) for model in outbox.models}
        for model in outbox.models:
            published[model.fleet] = outbox.publish(model, published[model.fleet])
        for name, versions in published.items():
            outbox.records += state.save_snapshots(name, versions)
        for fleet in outbox.events:
            outbox.records += state.save_fleet(fleet.checkpoint())
            outbox.standings[fleet] = Standing.of(fleet)
        position = self._position()
        outbox.records += state.save_position(position)
        inbox, number = self._place.topics.inbox, self._place.partition
        while self._inbox_keys and self._inbox_keys[0][0] < position.inbox.resume:
            outbox.records.append(Record(inbox, self._inbox_keys.popleft()[1], None, number))
        return outbox, position

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _admit(self, source: Source, cursor: Cursor, message: Message, first_offset: int) -> None:
        """Queue a flight for its fleet, send it on to its fleet's partition, or refuse it."""
        offset = cursor.next - 1
        try:
            flight = decode_flight(source.value, source)
            if not cursor.is_new(offset, flight.fleet):
                return
            lane = self.lanes.get(flight.fleet)
            if lane is None and self._place.shape.home(flight.fleet) != self._place.partition:
                self._outbox.forward(source, flight.fleet)
                return
            lane = lane or self._open_lane(flight.fleet)
        except BadMessage as refusal:
            if cursor.is_new(offset):
                self._outbox.refuse(source, refusal.reason, str(refusal))
            return
        size = len(source.value or b"") + flight.vector.nbytes
        arrival = Arrival(flight, offset, first_offset, message.timestamp()[1], size)
        self._queue(lane, lane.inbox if cursor is self.inbox else lane.flights, arrival)

    def _admit_command(self, name: Name, whole: Whole, offset: int) -> None:
        try:
            command = decode_command(whole.value)
            if not self.inbox.is_new(offset, command.fleet):
                return
            lane = self.lanes.get(command.fleet) or self._open_lane(command.fleet)
        except InputError as refusal:
            if self.inbox.is_new(offset):
                self._outbox.answer(name, Outcome("", False, str(refusal), 0))
            return
        arrival = Arrival(Request(name, command), offset, whole.first_offset, 0, len(whole.value))
        self._queue(lane, lane.inbox, arrival)

    def _open_lane(self, fleet: str) -> FleetQueue:
        options = self._place.options
        if len(self.lanes) >= options.max_fleets:
            raise BadMessage(
                Reason.TOO_MANY_FLEETS,
                f"there is no room for fleet {fleet}: its partition has {options.max_fleets} "
                "already. Check the fleet's name, or raise --max-fleets.",
            )
        self.lanes[fleet] = FleetQueue(Fleet(Checkpoint(fleet), options.policy))
        return self.lanes[fleet]

    def _queue(self, lane: FleetQueue, queue: deque[Arrival], arrival: Arrival) -> None:
        queue.append(arrival)
        self._active[lane.fleet.name] = lane
        self.waiting += 1
        self.waiting_bytes += arrival.size

    def _position(self) -> Position:
        active = self._active.items()
        flights = {name: lane.flights[0].offset for name, lane in active if lane.flights}
        inbox = {name: lane.inbox[0].offset for name, lane in active if lane.inbox}
        chunks = [arrival.first_offset for _, lane in active for arrival in lane.inbox]
        return Position(
            flights=self.flights.bookmark(flights),
            inbox=self.inbox.bookmark(inbox, [*chunks, *self._assembler.offsets]),
            partitions=self._place.shape.partitions,
            fleets=len(self._state.checkpoints),
        )
