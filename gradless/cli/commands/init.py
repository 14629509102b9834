"""`gradless init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from gradless_schemas.errors import InputError

_AGENTS = ("north", "south", "east")  # each template is written for the first
_COMPANIONS = {"python": "plant.py", "command": "measure.py"}
_SIMULATED = ("python", "command", "builtin", "http")
_TEMPLATES = files("gradless") / "templates"
_TYPES = sorted(entry.name.removesuffix(".toml") for entry in (_TEMPLATES / "sensors").iterdir())


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write. It is made if need be.")] = Path(),
    sensor: Annotated[str, typer.Option(metavar="TYPE", help=f"One of: {', '.join(_TYPES)}.")] = "python",
) -> None:
    """Write a commented run file to start from. Nothing is overwritten."""
    if sensor not in _TYPES:
        raise InputError(f'--sensor: there is no type "{sensor}"; they are: {", ".join(_TYPES)}')
    texts = {folder / "run.toml": _run_file(sensor)}
    if companion := _COMPANIONS.get(sensor):
        texts[folder / companion] = (_TEMPLATES / companion).read_text("utf-8")
    _create(folder, texts)
    print(f"Wrote {' and '.join(map(str, texts))}. Next:\n")
    for step in _next_steps(folder, sensor):
        print(f"  {step}")


def _run_file(sensor: str) -> str:
    table = (_TEMPLATES / "sensors" / f"{sensor}.toml").read_text("utf-8")
    bare = "".join(f"{line.partition('# ')[0].rstrip()}\n" for line in table.splitlines() if not line.startswith("#"))
    first, *others = _AGENTS
    tables = [f"[agents.{first}.sensor]\n{table}"]
    tables += [f"[agents.{name}.sensor]\n{bare.replace(first, name)}" for name in others]
    return "\n".join([(_TEMPLATES / "run.toml").read_text("utf-8"), *tables])


def _create(folder: Path, texts: dict[Path, str]) -> None:
    """All of the files, or none."""
    made: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                made.append(path)
                file.write(text)
    except OSError as error:
        for path in made:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(f"{error.filename} already exists. Name another folder: gradless init DIR") from None
        raise InputError(f"cannot write in {folder}: {error.strerror}. Name another folder") from None


def _next_steps(folder: Path, sensor: str) -> list[str]:
    file, out = (shlex.quote(str(folder / name)) for name in ("run.toml", "out"))
    steps = [f"gradless check {file}", f"gradless run {file} --out {out}"]
    if sensor == "http":
        return ["gradless serve-sensor    # in another terminal", *steps]
    if sensor not in _SIMULATED:
        steps[0] += f" --probe {_AGENTS[0]}    # moves the device to the start, and reads it"
        return [f"edit {file}: your variables' bounds, and each agent's sensor", *steps]
    return steps
