"""A fleet's long work, which is its warm-up fit or an update, and what to say if that fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from stream_igmm.engine.batch import Batch
from stream_igmm.engine.events import UpdateFailed
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.policy import Policy
from stream_igmm.engine.warm_up import Kept, fit_itself
from stream_igmm.errors import InputError
from stream_igmm.model import Changes, State, update


@dataclass(frozen=True)
class Learned:
    state: State
    changes: Changes


Result = Learned | FleetModel | Exception
"""Of an update, of a warm-up fit, or of either one's failure."""

Work = Callable[[], Result]
"""A pure function, which may run on another thread."""


def warm_up_fit(fleet: str, kept: Kept, policy: Policy) -> Work:
    fit = partial(fit_itself, fleet, kept.history(), kept.description, policy.settings)
    return partial(_attempt, fit)


def update_with(batch: Batch, state: State, policy: Policy) -> Work:
    return partial(_attempt, partial(_learn, state, batch, auto_accept=policy.auto_accept))


def failed_fit(fleet: str, kept: Kept, retry_at: int, error: Exception) -> UpdateFailed:
    enough = "" if kept.full else f"it has {retry_at} or "
    message = (
        f"fleet {fleet} could not fit itself on {kept.usable} flights, and "
        f"keeps them until {enough}a model is installed: {_cause(error)}"
    )
    return UpdateFailed(fleet, message, error)


def failed_update(model: FleetModel, batch: Batch, error: Exception) -> UpdateFailed:
    message = (
        f"fleet {model.fleet} stays at version {model.version}, and {batch.size} scored "
        f"flights are not learned, because the update failed: {_cause(error)}"
    )
    return UpdateFailed(model.fleet, message, error)


def _attempt(work: Work) -> Result:
    """Whatever goes wrong in the mathematics, the fleet must go on scoring."""
    try:
        return work()
    except Exception as error:
        return error


def _learn(state: State, batch: Batch, *, auto_accept: bool) -> Learned:
    """Review is the service's policy. A model file neither turns it off, nor takes that along."""
    flights, settings = batch.joined(), state.settings
    state = replace(state, settings=replace(settings, auto_accept=auto_accept))
    state, changes = update(state, flights.vectors, flights.flight_ids)
    return Learned(replace(state, settings=settings), changes)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
