"""A run's history as NumPy arrays."""

import contextlib
import math
import os
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gradless_coordinator.record.reader import HISTORY, read_header, read_rounds
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array
from gradless_schemas.records import RoundRecord, RunHeader


@dataclass(frozen=True, eq=False)
class History:
    """R rounds of A agents in n variables, with M measurements in all. Costs have the sign that the sensors gave."""

    agents: tuple[str, ...]
    variables: tuple[str, ...]
    time: Array
    """(R,): the Unix time at which each round was recorded."""
    estimates: Array
    """(R, A, n): each agent's answer after each round."""
    iterates: Array
    """(R, A, n): each agent's working point after each round."""
    estimated_cost: Array
    """(R,): the estimated sum of all costs at the answer, or NaN where the method gave none."""
    points: Array
    """(M, n): where each measurement was taken, as really applied."""
    values: Array
    """(M,): what it read."""
    measured_in: NDArray[np.int64]
    """(M,): its round, from 0."""
    measured_by: NDArray[np.int64]
    """(M,): its agent, as an index into `agents`."""


def read_history(folder: str | os.PathLike[str]) -> History:
    """Every whole round in a run's folder. The run may be unfinished, or still going on.

    Raises ValueError if the folder holds no run, or a damaged one.
    """
    header = read_header(Path(folder))
    time, costs, counts = array("d"), array("d"), array("q")
    estimates, iterates, points, values = bytearray(), bytearray(), bytearray(), bytearray()
    for record in checked_rounds(Path(folder), header):
        time.append(record.time)
        costs.append(math.nan if record.reports[0].cost is None else record.reports[0].cost)
        for report in record.reports:
            estimates += report.estimate
            iterates += report.iterate
            points += report.points
            values += report.values
            counts.append(len(report.values) // 8)
    agents, width = len(header.agents), len(header.variables)
    measured_in, measured_by = np.divmod(np.repeat(np.arange(len(counts)), np.array(counts)), agents)
    return History(
        agents=tuple(header.agents),
        variables=tuple(header.variables),
        time=np.array(time),
        estimates=np.frombuffer(estimates, "<f8").reshape(-1, agents, width),
        iterates=np.frombuffer(iterates, "<f8").reshape(-1, agents, width),
        estimated_cost=np.array(costs),
        points=np.frombuffer(points, "<f8").reshape(-1, width),
        values=np.frombuffer(values, "<f8"),
        measured_in=measured_in,
        measured_by=measured_by,
    )


def checked_rounds(folder: Path, header: RunHeader) -> Iterator[RoundRecord]:
    with reading(folder):
        for record in read_rounds(folder):
            check_fit(folder, header, record)
            yield record


def check_fit(folder: Path, header: RunHeader, record: RoundRecord) -> None:
    if len(record.reports) != len(header.agents) or len(record.reports[0].estimate) != 8 * len(header.variables):
        raise InputError(f"{folder / HISTORY} belongs to another run than its folder does. Restore it from a copy")


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Whatever goes wrong in reading the folder's logs becomes an InputError."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{folder / HISTORY} is damaged, or was not written by gradless") from error
