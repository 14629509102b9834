"""An agent's side of joining a run and of changing epochs. No sockets and no clock."""

from collections.abc import Callable

from gradless_agent.protocol.journaled_state import JournaledState
from gradless_schemas.errors import InputError
from gradless_schemas.journal import Alarm, Disowned, Placed, Waypoint
from gradless_schemas.wire import BATCH_BYTES, Handover, HandoverRequest, Profile, Release, Welcome, rejoin_advice
from gradless_transport.codec import encode


class Epochs:
    def __init__(
        self,
        journal: JournaledState,
        name: str,
        instance: str,
        profile: Profile,
        placing: str | None,
        send: Callable[[bytes], None],
    ) -> None:
        """`placing` says where an operator must put equipment that has a step limit and cannot be read back."""
        self._journal, self._name, self._instance, self._profile = journal, name, instance, profile
        self._placing, self._send = placing, send

    def on_welcome(self, welcome: Welcome) -> bool:
        """True if the journal is now in another run or epoch."""
        journal, start = self._journal, welcome.start
        before = journal.run, journal.epoch
        if welcome.run != journal.run:
            journal.join(welcome.run)
        if journal.epoch is None and not (journal.facts.get(Placed) or journal.facts.moved or welcome.dismissed):
            self._place(welcome)
        if start and (journal.epoch is None or journal.epoch < start.number):
            if welcome.release.recorded > start.round:
                self._disown(f"lacks the rounds from {start.round} on")
            else:
                journal.begin_epoch(start)
        return before != (journal.run, journal.epoch)

    def _place(self, welcome: Welcome) -> None:
        journal = self._journal
        if welcome.position:
            journal.note(Placed(point=welcome.position))
        elif welcome.begun and self._profile.meter.equipment:
            if self._placing:
                journal.note(Alarm(resumes=welcome.release.resumes, text=self._placing, unlocated=True))
            journal.note(Placed(point=None))

    def is_old_copy(self, release: Release) -> bool:
        """Raises InputError if so, unless the agent may rejoin."""
        rounds = self._journal.rounds
        if rounds and rounds.epoch == release.epoch and release.settled > rounds.round:
            self._disown(f"ends at round {rounds.round}, but it once held {release.settled}")
            return True
        return False

    def _disown(self, evidence: str) -> None:
        if not self._profile.rejoin:
            raise InputError(
                f"the journal of agent {self._name} {evidence}: its state folder is an old copy, or was cut short. "
                + rejoin_advice(self._name, self._profile.supervised)
            )
        self._journal.note(Disowned())

    def hand_in(self, request: HandoverRequest, epoch: int) -> None:
        """Only while the equipment is idle. What was read in an earlier epoch is on record already."""
        journal = self._journal
        journal.sync()
        readings = journal.unrecorded(request.round) if journal.epoch == epoch else []
        each = 300 + 2 * len(readings[0].point) + 8 * len(self._profile.meter.outputs) if readings else 1
        waypoint = journal.facts.get(Waypoint)
        handover = Handover(
            instance=self._instance,
            token=request.token,
            first=request.first,
            total=len(readings),
            readings=readings[request.first :][: 1 + BATCH_BYTES // each],
            on_ramp=bool(readings and journal.abort and journal.abort.on_ramp),
            waypoint=waypoint.point if waypoint and journal.epoch == epoch else None,
        )
        self._send(encode(handover))
