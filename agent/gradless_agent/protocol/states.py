"""The states of an agent's membership, and every transition between them."""

from enum import Enum, IntEnum, auto


class State(IntEnum):  # a plain Enum is hashed in Python, ten times in every round
    STARTING = auto()  # it has yet to hear whether the run goes on, so its equipment need not move
    RUNNING = auto()
    HOLDING = auto()  # the run waits for an agent or a sensor
    HANDING_OVER = auto()  # between two epochs
    PAUSED = auto()
    ABORTED = auto()  # paused by an alarm
    ALONE = auto()  # the coordinator is silent
    FINISHING = auto()  # its equipment is on the way to the answer
    FINISHED = auto()  # and waits to hear that the coordinator knows
    DISMISSED = auto()
    WITHDRAWING = auto()  # it must leave, but first its shared plant parks in step
    PARKING = auto()  # it must leave, and parks what is left by itself
    GONE = auto()


class Event(Enum):
    # The coordinator's modes
    RUN = "run"
    HOLD = "hold"
    HANDOVER = "handover"
    PAUSE = "pause"
    ABORT = "abort"
    FINISH = "finish"
    # What else happens
    SILENCE = "silence"
    AT_ANSWER = "at answer"
    DISMISSAL = "dismissal"  # also when the coordinator of a finished run stays away
    LEAVE = "leave"  # a signal, or the modes "stop" and "fail"
    ON_ITS_OWN = "on its own"  # no phase is left to wait for, or an error bars waiting
    EXIT = "exit"


_TAKING_PART = {
    Event.RUN: State.RUNNING,
    Event.HOLD: State.HOLDING,
    Event.HANDOVER: State.HANDING_OVER,
    Event.PAUSE: State.PAUSED,
    Event.ABORT: State.ABORTED,
    Event.FINISH: State.FINISHING,
    Event.SILENCE: State.ALONE,
    Event.DISMISSAL: State.DISMISSED,
    Event.LEAVE: State.WITHDRAWING,
}

# An event that is not listed leaves the state as it is.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.STARTING: _TAKING_PART | {Event.AT_ANSWER: State.FINISHED},
    State.RUNNING: _TAKING_PART,
    State.HOLDING: _TAKING_PART,
    State.HANDING_OVER: _TAKING_PART,
    State.PAUSED: _TAKING_PART,
    State.ABORTED: _TAKING_PART,
    State.ALONE: _TAKING_PART,
    State.FINISHING: _TAKING_PART | {Event.AT_ANSWER: State.FINISHED},
    State.FINISHED: {
        Event.RUN: State.RUNNING,  # the coordinator has a higher budget on record than the journal could tell
        Event.HANDOVER: State.HANDING_OVER,
        Event.DISMISSAL: State.DISMISSED,
        Event.LEAVE: State.DISMISSED,
    },
    State.DISMISSED: {Event.EXIT: State.GONE},
    State.WITHDRAWING: {Event.SILENCE: State.PARKING, Event.ON_ITS_OWN: State.PARKING},
    State.PARKING: {Event.EXIT: State.GONE},
    State.GONE: {},
}

LEAVING = frozenset({State.WITHDRAWING, State.PARKING})
OVER = frozenset({State.DISMISSED, State.PARKING, State.GONE})  # it takes no more tasks from the run
STANDING_STILL = frozenset({State.HOLDING, State.PAUSED, State.ABORTED, State.ALONE})


def after(state: State, event: Event) -> State:
    return TRANSITIONS[state].get(event, state)
