"""Where each agent left its equipment, for one that comes back without its journal, or in a new run."""

import numpy as np

from gradless_coordinator.record.writer import RunRecord
from gradless_method.outcome import by_variable
from gradless_schemas.packing import to_array, to_bytes
from gradless_schemas.wire import Heartbeat


def note_position(record: RunRecord, heartbeat: Heartbeat) -> None:
    """A position is known from an agent's exit at rest until it is back with a journal, and may move again."""
    resting, problem, position = record.progress.resting, record.problem, None
    if heartbeat.resting and len(heartbeat.resting) == 8 * len(problem.variables):
        whole = by_variable(problem, to_array(heartbeat.resting))
        position = {name: whole[name] for name in _written(record, heartbeat)}
    elif heartbeat.epoch is None or heartbeat.run != record.header.run:
        return
    if position != resting.get(heartbeat.name):
        resting.pop(heartbeat.name, None)
        resting.update({heartbeat.name: position} if position else {})
        record.save_progress()


def position_for(record: RunRecord, heartbeat: Heartbeat) -> bytes | None:
    resting, problem = record.progress.resting, record.problem
    known = resting.get(heartbeat.name, {})
    if problem.shared:  # a variable may have changed its owner
        known = {name: value for position in resting.values() for name, value in position.items()}
    if not known or any(name not in known for name in _written(record, heartbeat)):
        return None
    return to_bytes(np.array([known.get(name, x) for name, x in by_variable(problem, problem.start).items()]))


def _written(record: RunRecord, heartbeat: Heartbeat) -> list[str]:
    variables = record.problem.variables
    return [variables[number] for number in heartbeat.profile.owns] if record.problem.shared else list(variables)
