"""A run's folder as one HTML file: the dashboard's page, with its scripts and data inside."""

import base64
import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gradless_coordinator.dashboard import page
from gradless_coordinator.dashboard.pictures import Pictures
from gradless_coordinator.dashboard.series import Series
from gradless_coordinator.record.reader import check_fit, read_events, read_header, read_result, read_rounds, reading
from gradless_method.outcome import common_answer
from gradless_schemas.folders import replace_file
from gradless_schemas.packing import to_array
from gradless_schemas.records import Event, Report, RunHeader, RunResult

REPORT = "report.html"
_LISTED_EVENTS = 1000
_SETTINGS_LINES = 2000


def write_report(folder: Path) -> Path:
    replace_file(folder / REPORT, _render(_gather(folder)).encode())
    return folder / REPORT


def _gather(folder: Path) -> dict[str, Any]:
    """The history has the last word, since after a crash result.json is some rounds behind it."""
    header, result, series = read_header(folder), read_result(folder), Series()
    with reading(folder):
        for _ in series.follow(folder):
            pass
        if series.latest:
            check_fit(folder, header, series.latest)
        rounds, reports = (series.latest.round + 1, series.latest.reports) if series.latest else (0, [])
        warnings = _warnings(result, rounds, reports)
        if result and result.rounds > rounds:
            result = None
        measurements = _count_measurements(folder, header, result, rounds)
        events = read_events(folder)
        pictures = Pictures(folder) if page.has_pictures(header) else None
        if pictures:
            pictures.read(rounds)
    ended = result if result and result.status != "running" else None
    return {
        "run": page.describe_run(header),
        "series": series.encode(),
        "gain": page.describe_gain(series.latest),
        "pictures": {"probes": pictures.probes(), "effects": pictures.effects()} if pictures else {},
        "status": {
            "state": ended.status if ended else "unfinished",
            "message": ended.message if ended else "the run was still going on, or had broken off",
            "rounds": rounds,
            "total_rounds": header.total_rounds,
            "answers": _answers(header, reports),
            "agents": _agents(header, reports, measurements),
            "events": _most_telling(events),
        },
        "warnings": warnings,
        "event_count": len(events),
        "incident_count": sum(event.level != "info" for event in events),
        "settings": _settings(header),
    }


def _warnings(result: RunResult | None, rounds: int, reports: list[Report]) -> list[str]:
    if result and result.rounds == rounds:
        return result.warnings
    warnings = list(dict.fromkeys(report.warning for report in reports if report.warning))
    if result and result.rounds > rounds:
        warnings.append(f"result.json counts {result.rounds} rounds, but the history was cut short at {rounds}")
    return warnings


def _count_measurements(folder: Path, header: RunHeader, result: RunResult | None, rounds: int) -> list[int]:
    counted = result.rounds if result else 0
    counts = [agent.measurements for agent in result.agents.values()] if result else [0] * len(header.agents)
    if counted < rounds:
        for record in read_rounds(folder, lambda round: counted <= round < rounds):
            counts = [count + len(report.values) // 8 for count, report in zip(counts, record.reports, strict=True)]
    return counts


def _answers(header: RunHeader, reports: list[Report]) -> list[dict[str, float]]:
    estimates = np.array([to_array(report.estimate) for report in reports] or [np.array(header.start)])
    rows = np.column_stack([common_answer(estimates), estimates.min(axis=0), estimates.max(axis=0)])
    return [{"value": value, "low": low, "high": high} for value, low, high in rows[: page.LISTED_VARIABLES].tolist()]


def _agents(header: RunHeader, reports: list[Report], measurements: list[int]) -> list[dict[str, Any]]:
    def latency(agent: int) -> float | None:
        taken = len(reports[agent].values) // 8 if reports else 0
        return reports[agent].seconds / taken if taken else None

    return [
        {"name": name, "number": agent, "state": "", "latency": latency(agent), "measurements": measurements[agent]}
        for agent, name in enumerate(header.agents[: page.LISTED_AGENTS])
    ]


def _most_telling(events: list[Event]) -> list[Event]:
    """Oldest first. Where there are too many, routine events give way to incidents, and old ones to new."""
    ranked = sorted(range(len(events)), key=lambda index: (events[index].level != "info", index))
    return [events[index] for index in sorted(ranked[-_LISTED_EVENTS:])]


def _settings(header: RunHeader) -> str:
    one_line_per_edge = re.sub(r'\[\n +(".*"),\n +(".*"),\n +\]', r"[\1, \2]", tomli_w.dumps(header.settings))
    lines = one_line_per_edge.splitlines()
    if len(lines) > _SETTINGS_LINES:
        lines[_SETTINGS_LINES:] = ["# run.json has the rest"]
    return "\n".join(lines)


def _render(data: dict[str, Any]) -> str:
    sources = [page.plotly_script(), *(page.STATIC / name for name in (*page.SHARED_SCRIPTS, "report.js"))]
    scripts = [source.read_text("utf-8") for source in sources]
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    policy = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:"
    # With no "<" in it, no name or error text can end the element.
    encoded = page.as_json(data).decode().replace("<", "\\u003c")
    return page.fill_page(
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<style>{(page.STATIC / 'style.css').read_text('utf-8')}</style>",
        f'<script id="data" type="application/json">{encoded}</script>\n'
        + "\n".join(f"<script>{script}</script>" for script in scripts),
    )
