"""The places where a model can be, such as a file or a live fleet, and how it is changed there.

Each can load its model and apply a command to it, so callers need not know which they have.
"""

import shlex
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Concatenate, ParamSpec, Protocol, Self

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.files import writing_model
from stream_igmm.client import live
from stream_igmm.client.fleets import whole_log
from stream_igmm.engine import Command, FleetModel, Outcome
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import Install
from stream_igmm.engine.review.decision_log import UNSIGNED, Decision, Signature, Stale
from stream_igmm.errors import InputError
from stream_igmm.kafka.topics import prepare
from stream_igmm.login import login_name
from stream_igmm.wire.atomic import locked
from stream_igmm.wire.models import DECISIONS_IN_SNAPSHOT, encode_model, load_model, save_model

CommandForFleet = Callable[[str], Command]
"""Makes a command from its fleet's name, which for a file is known only once it is loaded."""

P = ParamSpec("P")


@dataclass(frozen=True)
class Applied:
    """The command has taken effect."""

    version: int
    """The model's version after it."""
    message: str

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        """A refusal is raised, as the error that the engine met."""
        if outcome.stale:
            raise Stale(outcome.message, outcome.version)
        if not outcome.ok:
            raise InputError(outcome.message)
        return cls(outcome.version, outcome.message)


@dataclass(frozen=True)
class Queued:
    """No service answered in time. The command takes effect when one reads it."""

    fleet: str

    @property
    def message(self) -> str:
        return (
            f"No service has answered yet, so this is queued for fleet {self.fleet}. "
            "`stream-igmm serve` will carry it out, or refuse it if it no longer applies, before "
            "any flight that is still waiting."
        )


ChangeResult = Applied | Queued


class Changeable(Protocol):
    """A model that takes commands, wherever it is kept."""

    def apply(self, command_for: CommandForFleet) -> ChangeResult: ...


@dataclass(frozen=True)
class ModelFile:
    path: str | Path

    def load(self, feedback: Feedback = SILENT) -> FleetModel:
        return load_model(self.path)

    def apply(self, command_for: CommandForFleet) -> Applied:
        """Change the file in place. A refusal raises `InputError`, and leaves it as it was."""
        with locked(Path(self.path)):
            before = self.load()
            after, message = carry_out(before, command_for(before.fleet), time.time())
            if after.lineage != before.lineage:
                # A file has no earlier versions to roll back to.
                message += f" Version {before.version} is kept as {self.keep_copy(before)}."
            save_model(after, self.path)
        return Applied(after.version, message)

    def copy_path(self, model: FleetModel) -> Path:
        path = Path(self.path)
        return path.with_suffix(f".v{model.version}{path.suffix}")

    def keep_copy(self, model: FleetModel) -> Path:
        """Of the file, which holds `model`."""
        return Path(shutil.copy2(self.path, self.copy_path(model)))

    def decisions(self, feedback: Feedback = SILENT) -> tuple[Decision, ...]:
        return self.load().log

    def arguments(self) -> list[str]:
        """The words that name this model in a command line."""
        return [str(self.path)]

    @property
    def place(self) -> str:
        return f"file:{Path(self.path).name}"


class FleetSource(ABC):
    """A fleet that goes on learning: in Kafka, or as a `StoredFleet` in a store."""

    name: str

    @abstractmethod
    def load(self, feedback: Feedback = SILENT) -> FleetModel: ...

    @abstractmethod
    def apply(self, command_for: CommandForFleet) -> ChangeResult:
        """A refusal raises `InputError`."""

    @abstractmethod
    def arguments(self) -> list[str]:
        """The words that name this model in a command line."""

    @abstractmethod
    def snapshot(self, version: int | None = None) -> FleetModel:
        """A published version of the model, by default the newest."""

    @abstractmethod
    def history(self) -> Iterator[FleetModel]:
        """The versions that are still kept, oldest first."""

    def decisions(self, feedback: Feedback = SILENT) -> tuple[Decision, ...]:
        return self.load(feedback).log

    @property
    def place(self) -> str:
        return f"fleet:{self.name}"

    def pull(self, out: Path, version: int | None = None, *, force: bool = False) -> FleetModel:
        """Save a published version as a model file, and return it."""
        model = self.snapshot(version)
        # What the fleet has logged isn't lost, even if this version is from before.
        kept = replace(model, log=self.decisions()) if out.is_file() and not force else model
        with writing_model(out, kept, force=force) as file:
            file.write(encode_model(model))
        return model


@dataclass(frozen=True)
class LiveFleet(FleetSource):
    deployment: Deployment
    name: str
    wait: float | None = None
    """Seconds to wait for a command's outcome. None decides by whether a service is running."""

    def load(self, feedback: Feedback = SILENT) -> FleetModel:
        """The current model, or else the one whose install is queued. Notes what is queued."""
        with self.deployment.connect() as connection:
            models = live.model_and_queue(connection, self.name)
            model = models.current or models.expected
            if model is None:
                raise live.no_model(connection, self.name)
        if models.queued:
            commands = ", ".join(map(live.describe, models.queued))
            feedback.note(
                f"Queued for fleet {self.name} until `stream-igmm serve` gets to it: {commands}."
            )
        if models.current is None:
            feedback.note(
                "The fleet has no model in effect yet. This is the one that it will have."
            )
        return model

    def apply(self, command_for: CommandForFleet) -> ChangeResult:
        with self.deployment.connect() as connection:
            outcome = live.submit(connection, command_for(self.name), wait=self.wait)
        return Queued(self.name) if outcome is None else Applied.of(outcome)

    def decisions(self, feedback: Feedback = SILENT) -> tuple[Decision, ...]:
        """The whole log. Only a long one needs the right to read the state topic."""
        latest = self.load(feedback).log
        if len(latest) != DECISIONS_IN_SNAPSHOT:
            return latest
        try:
            with self.deployment.connect() as connection:
                return whole_log(connection, self.name)
        except InputError as error:
            feedback.note(f"These are only the latest {len(latest)} decisions: {error}")
            return latest

    def arguments(self) -> list[str]:
        return ["--fleet", self.name, *self.deployment.arguments()]

    def snapshot(self, version: int | None = None) -> FleetModel:
        with self.deployment.connect() as connection:
            if version is None:
                return live.current(connection, self.name)
            return live.version(connection, self.name, version)

    def history(self) -> Iterator[FleetModel]:
        with self.deployment.connect() as connection:
            return map(live.model_of, live.history(connection, self.name).values())


ModelSource = ModelFile | FleetSource


def review_target(source: ModelSource, model: FleetModel) -> str:
    """Names the model in a `review` command, quoted for a shell, with a guard on its ids.

    The fit alone doesn't say what an id means. An install may renumber a file's patterns, and two
    copies of a model number their new patterns independently. So the guard names the place too.
    """
    return shlex.join([*source.arguments(), "--lineage", f"{source.place}:{model.lineage}"])


def guarded_fit(source: ModelSource, guard: str | None) -> str | None:
    """The lineage in a `--lineage` value. Refuses one that was printed for another place."""
    if guard is None:
        return None
    place, _, lineage = guard.rpartition(":")
    if place and place != source.place:
        meant, given = (each.replace(":", " ", 1) for each in (place, source.place))
        raise InputError(
            f"these ids are those of {meant}, and may mean other flying in {given}. "
            f"`stream-igmm review list {shlex.join(source.arguments())}` shows its own."
        )
    return lineage


def signed(by: str | None = None, reason: str = "", lineage: str | None = None) -> Signature:
    """A signature in which `by` defaults to the login name."""
    return Signature(login_name() if by is None else by, reason, lineage)


def change(
    target: Changeable,
    kind: Callable[Concatenate[str, P], Command],
    *arguments: P.args,
    **options: P.kwargs,
) -> ChangeResult:
    """Apply a command to the target's fleet, as in `change(target, Freeze, frozen=True)`."""
    return target.apply(lambda fleet: kind(fleet, *arguments, **options))


def install(
    target: Changeable,
    model: FleetModel,
    *,
    force: bool = False,
    create_topics: bool = True,
    partitions: int = 1,
    signature: Signature = UNSIGNED,
) -> ChangeResult:
    """Make `model` the current one. Without `force`, refuse to lose a decision or a limit.

    An install may be a deployment's first command, so it can create the missing topics.
    """
    if isinstance(target, LiveFleet):
        with target.deployment.connect() as connection:
            prepare(connection, create=create_topics, partitions=partitions)
    return change(target, Install, model, force, signature=signature)
