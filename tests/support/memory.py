"""A journal and a record in memory, which lose what a kill or a power cut would."""

from collections import deque
from types import SimpleNamespace

import msgpack
import numpy as np

from gradless_agent.storage.journal import decode_entry
from gradless_method.outcome import closing_reports, estimates_of
from gradless_method.prior import Probe, make_priors
from gradless_method.registry import make_method
from gradless_method.steps import Origin
from gradless_method.telemetry import measurements_of
from gradless_schemas.journal import Checkpoint
from gradless_schemas.packing import pack, to_array
from gradless_schemas.records import Epoch, Event, Progress


class MemoryJournal:
    """Entries pass from the process to the kernel to the disk, and each kind of crash loses its share."""

    def __init__(self, may_crash):
        self.opening = self.checkpoint = None
        self.entries, self.flushed, self.synced = [], 0, 0
        self.may_crash = may_crash

    def load(self, whole=False):
        checkpoint = self.checkpoint and not whole and Checkpoint.model_validate(msgpack.unpackb(self.checkpoint))
        offset = checkpoint.offset if checkpoint else 0
        return self.opening, checkpoint or None, map(decode_entry, self.entries[offset:])

    def begin(self, opening):
        self.opening, self.checkpoint, self.entries, self.flushed, self.synced = opening, None, [], 0, 0

    def append(self, body):
        self.entries.append(body)

    def flush(self):
        while self.flushed < len(self.entries):
            self.may_crash()
            self.flushed += 1

    def sync(self):
        self.flush()
        self.synced = self.flushed

    def save_checkpoint(self, checkpoint):
        self.sync()
        checkpoint.offset = self.synced
        self.checkpoint = pack(checkpoint)

    def lose(self, power):
        self.flushed = self.synced if power else self.flushed
        del self.entries[self.flushed :]


class MemoryRecord:
    """It leaves it to the agents to say that their method or budget has changed."""

    priors_ready = True

    def __init__(self, method, may_crash=lambda: None):
        self.method, self.problem, self.may_crash = method, method.problem, may_crash
        self.header = SimpleNamespace(
            run="run", agents=list("abc"), tuning=method.tuning, total_rounds=method.total_rounds()
        )
        self.history, self.synced_rounds, self.events, self.status = [], 0, deque(), None
        self.epoch, self.epoch_due = Epoch(), None
        self.progress = Progress(measurements=[0, 0, 0])
        self.saved = self.progress.model_dump()

    rounds = property(lambda self: len(self.history))
    last = property(lambda self: self.history[-1] if self.history else [])
    measurements = property(lambda self: [len(self.readings(agent)) for agent in range(3)])
    complete = property(lambda self: not self.epoch_due and self.rounds >= self.header.total_rounds)
    has_priors = property(lambda self: self.epoch.number > 0)

    def readings(self, agent):
        return [measurement for reports in self.history for measurement in measurements_of(reports[agent])]

    def add_round(self, reports):
        self.history.append(reports)

    def note_agent(self, name, meter, sensor):
        pass

    def require_epoch(self, reason):
        if not (self.complete or self.epoch_due):
            self.may_crash()
            self.epoch_due = reason

    def begin_epoch(self, leftovers):
        self.may_crash()
        if any(leftovers):
            self.add_round(closing_reports(self.problem, self.rounds, leftovers, self.last))
        self.sync()
        origin = Origin(self.rounds, max(self.measurements))
        self.epoch = Epoch(number=self.epoch.number + 1, round=origin.round, spent=origin.spent, reason=self.epoch_due)
        self.method, self.epoch_due = make_method(self.problem, self.method.tuning, origin), None
        self.header.total_rounds = max(self.method.total_rounds(), self.rounds)
        self.may_crash()

    def prior(self, agent):
        rounds = self.history[: self.epoch.round]
        last = rounds[-1] if rounds else []
        probes = [
            Probe(0, [reading if i == who else None for i in range(3)])
            for reports in rounds
            for who in range(3)
            for reading in measurements_of(reports[who])
        ]
        estimates = estimates_of(self.problem, last)
        iterates = np.array([to_array(report.iterate) for report in last]) if last else estimates
        return make_priors(self.problem, probes, estimates, iterates)[agent]

    def sync(self):
        self.synced_rounds = self.rounds

    def save_progress(self):
        self.sync()
        self.saved = self.progress.model_dump()

    def add_event(self, kind, text, level="info", agent=None):
        self.events.append(Event(time=0.0, round=self.rounds, kind=kind, level=level, agent=agent, text=text))

    def write_result(self, status="running", _message="", mendable=False):
        self.save_progress()
        self.status = status

    def lose(self, power):
        if power:
            del self.history[self.synced_rounds :]
        self.sync()
        self.progress = Progress(**self.saved)
