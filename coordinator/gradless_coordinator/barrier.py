"""When rounds are released, and when the run waits or ends. No sockets and no clock."""

from gradless_coordinator.epochs import Epochs
from gradless_coordinator.membership import Membership, RemoteAgent, list_names
from gradless_coordinator.phases import Phases
from gradless_coordinator.record.writer import RunRecord
from gradless_coordinator.steering import Steering
from gradless_method.outcome import ending_of
from gradless_schemas.records import Report
from gradless_schemas.runfile import RunFile
from gradless_schemas.status import RunState
from gradless_schemas.wire import MAX_UNSETTLED_ROUNDS, SYNC_ROUNDS, Goal, Mode, Release

SYNC_SECONDS = 0.5
RESULT_SECONDS = 10.0
# An agent that had finished before this coordinator restarted may have exited.
RECONNECT_SECONDS = 30.0


class Barrier:
    def __init__(self, run: RunFile, record: RunRecord, instance: str, now: float, *, deployed: bool = False) -> None:
        self.record, self._instance = record, instance
        self.agents = Membership(record.header.agents)
        self.steering = Steering(record, deployed=deployed)
        self.epochs = Epochs(record, self.agents, instance)
        self.phases = Phases(instance)  # idle unless the plant is shared
        self.wake_at: float | None = None  # when the pace lets the next round go
        self.upto = self.settled = record.epoch.round
        self._window, self._pace, self._deadline = run.network.window, run.pace, run.deadline
        self._constrained = bool(run.constraints)
        self._began = self._synced = self._result_written = now
        self._paced_until = self._wake_asked = now
        self._serial = 0
        self.mode: Mode = "hold"
        self._announced: object = None
        self.note = ""  # the state's message, as of the last review
        self._assembled = False
        self._finished_before = record.complete and record.progress.finished_at == record.rounds
        if self._finished_before:
            self.steering.ending = ending_of(record.method, record.last)
        self._choose_mode()

    def state(self) -> tuple[RunState, str]:
        if self.steering.ending:
            return self.steering.ending
        if paused := self.record.progress.paused:
            return "paused", paused
        if absent := self._absent():
            return "waiting" if self._assembled else "joining", f"waiting for {list_names(absent)}"
        if troubled := self.agents.troubled():
            cause = troubled[0].heartbeat.detail if troubled[0].heartbeat else ""
            return "waiting", f"waiting for the sensor of {list_names([agent.name for agent in troubled])}: {cause}"
        return "running", "running"

    def _absent(self) -> list[str]:
        run = self.record.header.run
        return [
            agent.name
            for agent in self.agents
            if not (agent.present and agent.heartbeat and agent.heartbeat.run == run) or agent.activity == "parking"
        ]

    def yet_to_report(self) -> list[str]:
        """Those whom the others wait for, once anyone has done the phase or reported the oldest open round."""
        names = self.phases.awaited() or [m.name for m in self.agents if self.record.rounds not in m.reports]
        return names if len(names) < len(self.agents.all) else []

    def release(self) -> Release:
        self._serial += 1
        return Release(
            coordinator=self._instance,
            serial=self._serial,
            mode=self.mode,
            epoch=self.record.epoch.number,
            upto=self.upto,
            recorded=self.record.rounds,
            settled=self.settled,
            resumes=self.record.progress.resumes,
            phase=self.phases.phase,
            commit=self.phases.commit,
        )

    def take_news(self) -> bool:
        """Whether agents should hear from the coordinator now."""
        record, phase = self.record, self.phases.phase
        news = self.mode, self.upto, record.progress.resumes, record.epoch.number, self.epochs.token, phase and phase.id
        fresh, self._announced = news != self._announced, news
        return fresh

    def add_report(self, agent: RemoteAgent, report: Report) -> bool:
        """False if it is so far ahead that no release can have allowed it."""
        ahead = report.round - self.record.rounds
        if ahead >= MAX_UNSETTLED_ROUNDS + self._window or report.round >= self.record.header.total_rounds:
            return False
        if ahead >= 0:
            agent.reports.setdefault(report.round, report)
        return True

    def advance(self, now: float) -> None:
        """Record the rounds that everyone has reported, and release more."""
        record, agents = self.record, self.agents.all
        rounds = record.rounds
        while all(record.rounds in agent.reports for agent in agents):
            record.add_round([agent.reports.pop(record.rounds) for agent in agents])
        if record.complete or self.mode == "handover":
            self.review(now)
        elif record.rounds > rounds:
            self._extend(now)

    def _extend(self, now: float) -> None:
        record = self.record
        complete = record.complete
        if now - self._synced >= SYNC_SECONDS or record.rounds - record.synced_rounds >= SYNC_ROUNDS or complete:
            record.sync()
            self._synced = now
        self.settled = max(self.settled, min(record.synced_rounds, *(agent.durable for agent in self.agents)))
        if self.mode != "run" or complete:
            return
        upto = min(record.rounds + self._window, self.settled + MAX_UNSETTLED_ROUNDS, record.header.total_rounds)
        if self._pace and upto > self.upto:
            if now < self._paced_until - 1e-6:  # a timer may fire a hair early
                if self._wake_asked != self._paced_until:
                    self.wake_at = self._wake_asked = self._paced_until
                return
            upto, self._paced_until = max(self.upto, record.rounds) + 1, now + self._pace
        self.upto = max(upto, self.upto)

    def review(self, now: float) -> None:
        """Act on anything other than a report."""
        record = self.record
        if self.phases.out_of_step:
            record.require_epoch("the agents' journals end at different probes")
        self._choose_mode()
        if self.epochs.begin_if_ready():
            self.upto = self.settled = record.rounds
            self._choose_mode()
        if self.mode == "run":
            self.epochs.on_released()
            if not self._assembled:
                self._assembled = record.progress.started = True
                record.save_progress()
                count = len(self.agents.all)
                record.add_event("started", f"all {count} agents are here: from round {record.rounds} on")
        self._extend(now)
        if record.complete and record.progress.started and not self.steering.ending and self._may_end():
            status, message = ending_of(record.method, record.last)
            if status == "finished":
                record.progress.finished_at = record.rounds
            self.steering.end(status, message)
            self._choose_mode()

    def _may_end(self) -> bool:
        """The end waits until every round is on every disk, since nobody will be left to send it again.

        An agent that cannot run this epoch sends nothing, and takes its answer from the record.
        """
        if self.steering.mode:
            return False
        outdated = not self._absent() and not all(map(self.epochs.can_run, self.agents))
        return outdated or (self.settled >= self.record.rounds and not self._absent())

    def _choose_mode(self) -> None:
        handover, absent = self.epochs.review(), self._absent()
        if self.record.problem.shared and not absent:
            self._require_owners()
        state, self.note = self.state()
        if mode := self.steering.mode:
            self.mode = mode
        else:
            self.mode = "handover" if handover and not absent else "run" if state == "running" else "hold"
        if self.record.problem.shared:
            self.phases.direct(*self._goal(), self.mode, self.record.epoch.number, self.record.rounds)
        # On a shared plant, the recall comes first: a reading that all have confirmed belongs in the record.
        # An abort goes on record while the run is paused, since its operator may never resume it, but use --from.
        aborted = self.mode == "abort" and self._assembled and not absent
        self.epochs.collect((self.mode == "handover" or aborted) and self.phases.phase is None)

    def _require_owners(self) -> None:
        owned = {variable for agent in self.agents for variable in agent.owns}
        if unowned := [name for number, name in enumerate(self.record.problem.variables) if number not in owned]:
            self.steering.end(
                "failed",
                f"no agent writes {list_names(unowned)}. On a shared plant each variable needs one owner: "
                "give it `owner`, or a `write` table, in its owner's run file",
                mendable=True,
            )

    def _goal(self) -> tuple[Goal | None, list[RemoteAgent]]:
        """Of a shared plant, and who has a part in it. With None, each owner parks as far as it safely can alone."""
        if self.mode in ("run", "handover"):
            return "probe" if self.mode == "run" else "handover", self.agents.all
        moving = [agent for agent in self.agents if not self.has_finished(agent)]
        owners = [agent for agent in moving if agent.present and agent.owns]
        covered = sum(len(agent.owns) for agent in owners) == len(self.record.problem.variables)
        if not covered and any(not agent.present and (agent.owns or not agent.heartbeat) for agent in moving):
            return None, []
        able = all(agent.activity not in ("fault", "parking") for agent in owners)
        return "answer" if self.mode == "finish" and able else "park", owners

    def tick(self, now: float) -> None:
        """About twice a second."""
        for agent in self.agents.newly_lost(now):
            if not self.has_finished(agent):
                self.record.add_event("lost", f"{agent.name} has stopped answering", "warning", agent.name)
        if self._deadline and now - self._began >= self._deadline:
            state, message = self.state()
            reason = "" if state == "running" else f" ({message})"
            self.steering.end("deadline", f"the deadline of {self._deadline:g} s has passed{reason}")
        if not self.steering.ending and now - self._result_written >= RESULT_SECONDS:
            self.record.write_result()
            self._result_written = now
        if self.mode == "abort" or not self._constrained:  # otherwise only a move in step is sure to be allowed
            self.phases.stop_waiting_to_park(now)
        self.review(now)

    def has_finished(self, agent: RemoteAgent) -> bool:
        """Whether it has confirmed that its equipment is at the answer."""
        return self.record.progress.at_answer.get(agent.name) == self.record.rounds and self.record.complete

    def awaited(self, now: float) -> list[str]:
        """Once the run has ended: who has yet to put its equipment at rest."""
        if self.steering.keeps_agents:
            return self.phases.awaited()
        if self._finished_before and now - self._began > RECONNECT_SECONDS:
            return self.phases.awaited()
        if self.mode == "finish":
            return [agent.name for agent in self.agents if not self.has_finished(agent)]
        return [agent.name for agent in self.agents if agent.present]
