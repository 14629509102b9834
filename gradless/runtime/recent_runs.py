"""Which folders a run file has lately been run into by this user, so that the file can stand for its run."""

import contextlib
import hashlib
import json
import os
from pathlib import Path

from gradless_schemas.folders import replace_file

_MOST_ENTRIES = 200


def _index() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state", "gradless", "runs")


def _latest_first() -> list[Path]:
    return sorted(_index().glob("*.json"), key=lambda entry: entry.stat().st_mtime_ns, reverse=True)


def remember_run(file: Path, out: Path) -> None:
    """It is only a convenience, so a home folder that cannot be written does not stop the run."""
    with contextlib.suppress(OSError, RuntimeError):
        _index().mkdir(mode=0o700, parents=True, exist_ok=True)
        # One entry for each folder, so that a folder which is used again for another file no longer answers to this.
        name = hashlib.sha256(os.fsencode(out.resolve())).hexdigest()[:16]
        replace_file(_index() / f"{name}.json", json.dumps([str(file.resolve()), str(out.resolve())]).encode())
        for old in _latest_first()[_MOST_ENTRIES:]:
            old.unlink()


def recent_folders(file: Path) -> list[Path]:
    """The latest first."""
    try:
        entries = [json.loads(entry.read_bytes()) for entry in _latest_first()]
        return [Path(out) for source, out in entries if source == str(file.resolve())]
    except (OSError, RuntimeError, ValueError, TypeError):
        return []
