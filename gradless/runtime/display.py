"""Results and tables on the terminal."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.cells import cell_len

from gradless.runtime.logs import printable
from gradless_coordinator.record.reader import RESULT
from gradless_method.outcome import LIMITS_NOT_MET, gain_text
from gradless_schemas.errors import RunError
from gradless_schemas.meter import Output
from gradless_schemas.records import RunHeader, RunResult

_MOST_ROWS = 30

log = logging.getLogger("gradless")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row. rich's own tables take a twentieth of a short simulation to import."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    padded = ([cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)] for row in rows)
    return ["  ".join(row).rstrip() for row in padded]


def print_result(result: RunResult, header: RunHeader, out: Path) -> None:
    most = max(agent.measurements for agent in result.agents.values())
    ending = f"{result.status.capitalize()} after {result.rounds} rounds and {most} measurements per agent"
    rows = [("variable", "answer", "unit", "agents differ by")]
    for (name, value), unit in list(zip(result.x.items(), header.units, strict=True))[:_MOST_ROWS]:
        rows.append((name, f"{value:.6g}", printable(unit or ""), f"{result.disagreement[name]:.2g}"))
    lines = [f"{ending}: {result.message}.", "", *aligned(rows)]
    if len(result.x) > _MOST_ROWS:
        lines.append(f"and {len(result.x) - _MOST_ROWS} more")
    lines += ["", *_findings(result, header), *(f"Warning: {warning}" for warning in result.warnings)]
    if advice := _how_to_go_on(result):
        lines.append(advice)
    print(*map(printable, lines), f"Result: {out / RESULT}", sep="\n", flush=True)


def _findings(result: RunResult, header: RunHeader) -> Iterator[str]:
    if result.gain:
        yield gain_text(result.gain)
    if result.estimated_cost is not None and result.estimated_start_cost is not None:
        yield (
            f"Estimated total cost: {result.estimated_cost:.6g} at the answer, "
            f"{result.estimated_start_cost:.6g} at the start"
        )
    noises = [f"{name} {agent.noise:.2g}" for name, agent in result.agents.items() if agent.noise is not None]
    if noises:
        yield f"Sensor noise (standard deviation): {', '.join(noises[:_MOST_ROWS])}"
    outputs = [
        (name, output, value)
        for (name, agent), meter in zip(result.agents.items(), header.all_meters(), strict=True)
        for output in meter.outputs
        if (value := agent.outputs.get(output.name)) is not None
    ]
    if outputs:
        yield "Outputs, as estimated at the answer:"
        outputs.sort(key=lambda row: not _is_past_limit(*row[1:]))
        yield from (f"  {name}: {_output_text(output, value)}" for name, output, value in outputs[:_MOST_ROWS])
    if len(outputs) > _MOST_ROWS:
        yield f"  and {len(outputs) - _MOST_ROWS} more"
    if result.reused and header.source:
        yield f"Reused from {header.source.folder}: {sum(result.reused.values())} readings, outside the budget"
    if not result.limits_met:
        yield "The answer is not known to meet the limits on outputs. Do not apply it."


def _is_past_limit(output: Output, value: float) -> bool:
    return (output.lower is not None and value < output.lower) or (output.upper is not None and value > output.upper)


def _output_text(output: Output, value: float) -> str:
    sides = (("at least", output.lower), ("at most", output.upper))
    limits = " and ".join(f"{side} {limit:g}" for side, limit in sides if limit is not None)
    text = f"{output.name} {value:.6g} {output.unit or ''}".rstrip()
    return f"{text} ({'NOT ' * _is_past_limit(output, value)}{limits})" if limits else text


def _how_to_go_on(result: RunResult) -> str | None:
    if result.message == LIMITS_NOT_MET:
        return "Raise the budget to search on, or change the limits or bounds and begin a new run with --from."
    if result.resumable or result.status in ("running", "stopped", "deadline"):
        return "The same command goes on from here."
    return None


def conclude(result: RunResult, header: RunHeader, out: Path, as_json: bool) -> None:
    """Show the result. Raises RunError if the run failed."""
    if as_json:
        log.info(f"result: {out / RESULT}", extra={"kind": "result", "result": result.model_dump(mode="json")})
    else:
        print_result(result, header, out)
    if result.status == "failed":
        raise RunError(printable(result.message))
