"""Why an agent cannot take part. Each reason names its mend."""

from gradless_coordinator.membership import Membership, list_names
from gradless_coordinator.record.writer import RunRecord
from gradless_method.identity import differences
from gradless_schemas.wire import Heartbeat, rejoin_advice

_FROM_ADVICE = (
    "or begin a new run with the record's readings: give every process a new folder, and the coordinator --from"
)


def objection(heartbeat: Heartbeat, record: RunRecord, identity: dict[str, str], agents: Membership) -> str | None:
    profile = heartbeat.profile
    if changed := differences(identity, profile.identity):
        return f"its run file differs from the coordinator's in {changed[:500]}. Give every machine the same"
    if profile.revision != record.method.revision:
        return "its method is of another revision. Install the same release on every machine"
    return _journal_objection(heartbeat, record) or _owner_objection(heartbeat, record, agents)


def _journal_objection(heartbeat: Heartbeat, record: RunRecord) -> str | None:
    if heartbeat.run != record.header.run and not heartbeat.blank:
        return (
            "its state folder belongs to another run than the coordinator's folder does. "
            "If the coordinator's was wiped, restore it. For a new run, give every process a new folder"
        )
    if heartbeat.run != record.header.run or heartbeat.epoch is None:
        if record.progress.started and not heartbeat.profile.rejoin:
            supervised = heartbeat.profile.supervised
            question = "was it wiped?" if supervised else "was it wiped, or is --state wrong?"
            advice = rejoin_advice(heartbeat.name, supervised)
            return f"its state folder holds nothing of this run, which has begun: {question} {advice}"
    elif (heartbeat.epoch, heartbeat.kept_from) > (record.epoch.number, record.rounds):
        return (
            f"the coordinator's history ends at round {record.rounds}, but it once held more: "
            f"its folder is an old copy, or was cut short. Restore it, {_FROM_ADVICE}"
        )
    return None


def _owner_objection(heartbeat: Heartbeat, record: RunRecord, agents: Membership) -> str | None:
    owns, variables = set(heartbeat.profile.owns), record.problem.variables
    if not owns:
        return None
    if max(owns) >= len(variables):
        return "it writes a variable that the run does not have"
    for other in agents:
        if other.present and other.name != heartbeat.name and (both := owns.intersection(other.owns)):
            names = list_names([variables[number] for number in sorted(both)])
            return f"{other.name} writes {names} too. On a shared plant each variable has one owner"
    return None
