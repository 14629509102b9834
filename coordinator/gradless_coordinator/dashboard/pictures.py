"""The pictures of a run of `auto`, worked out from its folder.

As a program, `python -m gradless_coordinator.dashboard.pictures FOLDER` serves the live dashboard. For each part's
name that it reads, it writes a line: the processor seconds that it took, a space, and the part as JSON.
If it cannot, its last line is "error", a space, and the cause.
"""

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gradless_coordinator.dashboard.page import as_json
from gradless_coordinator.record.reader import HISTORY, decode_round, read_header
from gradless_method.outcome import common_answer
from gradless_method.survey.effects import EffectSurvey
from gradless_method.survey.plant import Plant
from gradless_method.survey.sample import ProbeSample
from gradless_method.survey.visited import survey_probes
from gradless_schemas.framelog import read_frames
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Report

_NICENESS = 5


class Pictures:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._begin(Plant.from_header(read_header(folder)))

    def _begin(self, plant: Plant) -> None:
        self._plant, self._sample, self._effects = plant, ProbeSample(plant.meters), EffectSurvey(plant)
        self._rounds = self._offset = 0
        self._latest: Sequence[Report] = []

    def read(self, rounds: int | None = None) -> None:
        """Take in what has been recorded since the last call, up to so many rounds in all."""
        plant = Plant.from_header(read_header(self._folder))
        if plant.meters != self._plant.meters:  # the coordinator learns them as the agents join
            self._begin(plant)
        history = self._folder / HISTORY
        for payload, end in read_frames(history, self._offset) if history.exists() else ():
            if self._rounds == rounds:
                break
            self._latest, self._offset = decode_round(payload).reports, end
            self._sample.add(self._latest)
            self._rounds += 1

    def probes(self) -> dict[str, Any]:
        at_answer = [
            own
            if len(own := to_array(report.estimated_outputs)) == len(meter.outputs)
            else [np.nan] * len(meter.outputs)
            for report, meter in zip(self._latest, self._plant.meters, strict=False)
        ]
        survey = survey_probes(self._plant, self._sample, self._answer(), np.concatenate([[], *at_answer]))
        return {"rounds": self._rounds, "survey": survey}

    def effects(self) -> dict[str, Any]:
        with threadpool_limits(1):
            return {"rounds": self._rounds, "survey": self._effects.survey(self._sample, self._answer())}

    def _answer(self) -> Array:
        return common_answer(np.array([to_array(report.estimate) for report in self._latest] or [self._plant.start]))


def _serve(folder: Path) -> None:
    os.nice(_NICENESS)
    pictures = Pictures(folder)
    parts = {"probes": pictures.probes, "effects": pictures.effects}
    for line in sys.stdin:
        began = time.process_time()
        pictures.read()
        body = as_json(parts[line.strip()]())
        sys.stdout.buffer.write(b"%f %b\n" % (time.process_time() - began, body))
        sys.stdout.flush()


if __name__ == "__main__":
    try:
        _serve(Path(sys.argv[1]))
    except Exception as error:
        print("error", *(str(error) or repr(error)).split())
