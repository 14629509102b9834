"""From recorded rounds to the probes that a method begins an epoch with."""

from collections.abc import Iterable, Iterator, Sequence

from gradless_method.prior import Probe, bounded
from gradless_method.telemetry import Measurement
from gradless_schemas.limits import MAX_PRIOR_READINGS
from gradless_schemas.records import ABORTED


def probe_numbers(statuses: Sequence[bytes], same_points: bool) -> list[list[int]]:
    """By agent and row: which of the round's probes a measurement belongs to, counted from 0.

    Devices round in their own ways, so rows are matched by their order and not by their points. An abort may lie
    anywhere on the way to a probe, and so is a probe of its own.
    """
    unused = max(len(own) - own.count(ABORTED) for own in statuses) if same_points else 0
    numbers: list[list[int]] = []
    for own in statuses:
        numbers.append([])
        common = 0
        for status in own:
            if same_points and status != ABORTED:
                numbers[-1].append(common)
                common += 1
            else:
                numbers[-1].append(unused)
                unused += 1
    return numbers


def probes_in(rounds: Iterable[Sequence[Sequence[Measurement]]], same_points: bool) -> Iterator[Probe]:
    """Each round holds every agent's measurements."""
    for taken in rounds:
        rows: dict[int, list[Measurement | None]] = {}
        for agent, numbers in enumerate(probe_numbers([bytes(m.status for m in own) for own in taken], same_points)):
            for number, measurement in zip(numbers, taken[agent], strict=True):
                rows.setdefault(number, [None] * len(taken))[agent] = measurement
        yield from (Probe(0, rows[number]) for number in sorted(rows))


def collect(probes: Iterable[Probe]) -> list[Probe]:
    """Those that a prior keeps, in memory that does not grow with their number."""
    kept: list[Probe] = []
    for probe in probes:
        kept.append(probe)
        if len(kept) >= 2 * MAX_PRIOR_READINGS:
            kept = bounded(kept)
    return bounded(kept)
