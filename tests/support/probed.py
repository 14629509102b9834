"""Runs of `auto` whose probes a test chooses, on a plant whose truth it knows."""

import numpy as np

from gradless_coordinator.record.reader import HEADER, HISTORY
from gradless_method.survey.effects import EffectSurvey
from gradless_method.survey.plant import Plant
from gradless_method.survey.sample import ProbeSample
from gradless_method.survey.visited import survey_probes
from gradless_schemas.framelog import frame
from gradless_schemas.meter import Meter
from gradless_schemas.packing import pack, to_bytes
from gradless_schemas.records import FAILED, GOOD, Report, RoundRecord, RunHeader

BEGAN = 1_900_000_000.0


class Probed:
    """`costs(x)` gives a number for each agent, NaN where x fails. `outputs(x)` gives a list for each agent."""

    def __init__(
        self, costs, start, answer, *, noise=0.0, seed=0, outputs=None, meters=None, variable=None, **settings
    ):
        self.costs, self.outputs, self.noise, self.rng = costs, outputs, noise, np.random.default_rng(seed)
        self.start, self.answer, self.rounds = np.array(start, float), np.array(answer, float), []
        agents = [f"a{number}" for number in range(len(costs(self.start)))]
        variables = {f"x{number}": variable or {"lower": 0.0, "upper": 1.0} for number in range(len(start))}
        self.header = RunHeader(
            run="0123",
            created=BEGAN,
            simulated=True,
            problem={},
            sensors={},
            tuning={},
            settings={"method": {"name": "auto"}, "variables": variables} | settings,
            agents=agents,
            edges=[],
            variables=list(variables),
            units=[None] * len(variables),
            start=self.start.tolist(),
            total_rounds=100,
            meters=dict(zip(agents, meters or [Meter()] * len(agents), strict=True)),
        )

    def probe(self, points, **fields):
        """One round."""
        points = np.array(points, float)
        values = np.array([self.costs(x) for x in points], float)
        values += self.noise * self.rng.standard_normal(values.shape)
        outputs = [self.outputs(x) for x in [*points, self.answer]] if self.outputs else []
        reports = []
        for agent, own in enumerate(values.T):
            made = {
                "points": to_bytes(points),
                "values": to_bytes(np.nan_to_num(own)),
                "statuses": bytes(FAILED if np.isnan(value) else GOOD for value in own),
                "outputs": to_bytes(np.array([row[agent] for row in outputs[:-1]])),
                "estimated_outputs": to_bytes(np.array([row[agent] for row in outputs[-1:]])),
                "estimate": to_bytes(self.answer),
                "iterate": to_bytes(self.answer),
            }
            reports.append(Report(round=len(self.rounds), seconds=1.0, **made | fields))
        self.rounds.append(reports)
        return self

    def search(self, count, spread=0.25):
        """The start three times, and then ever closer around a centre that moves to the answer, in the unit box."""
        self.probe([self.start] * 3)
        for done in np.linspace(0, 1, count // 4):
            centre = self.start + min(2 * done, 1) * (self.answer - self.start)
            self.probe((centre + spread * (1 - 0.7 * done) * self.rng.standard_normal((4, len(centre)))).clip(0, 1))
        return self

    def alternate(self, pairs, **fields):
        return self.probe([self.start, self.answer] * pairs, **fields)

    def sample(self):
        sample = ProbeSample(self.header.all_meters())
        for reports in self.rounds:
            sample.add(reports)
        return sample

    def probes(self):
        plant = Plant.from_header(self.header)
        return survey_probes(plant, self.sample(), self.answer, np.full(len(plant.outputs), np.nan))

    def effects(self):
        return EffectSurvey(Plant.from_header(self.header)).survey(self.sample(), self.answer)

    def true_change(self, profile):
        points = np.tile(self.answer, (len(profile.x), 1))
        points[:, self.header.variables.index(profile.name)] = profile.x
        return np.array([np.sum(self.costs(x)) for x in points]) - np.sum(self.costs(self.answer))

    def save(self, folder):
        folder.mkdir(exist_ok=True)
        (folder / HEADER).write_text(self.header.model_dump_json())
        records = [RoundRecord(round=n, time=BEGAN + n, reports=reports) for n, reports in enumerate(self.rounds)]
        (folder / HISTORY).write_bytes(b"".join(frame(pack(record)) for record in records))
        self.folder = folder
        return self
