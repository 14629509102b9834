"""What the generated containers run besides gradless. It imports little, because health checks run often."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

ENV_FILE = "gradless.env"  # in a process's own folder, once that is installed
_SILENCE_SECONDS = 15


def keep(*arguments: str) -> int:
    """Run a gradless command. If it ends well by itself, stay until a signal comes.

    A container must be restarted always, to come back after a reboot. One that exited when the run was over would
    then be started for ever, and open its device each time.
    """
    signalled = threading.Event()
    children: list[subprocess.Popen[bytes]] = []

    def forward(number: int, _: object) -> None:
        signalled.set()
        for child in children:
            child.send_signal(number)

    signal.signal(signal.SIGTERM, forward)
    signal.signal(signal.SIGINT, forward)
    children.append(subprocess.Popen([sys.executable, "-P", "-m", "gradless", *arguments]))
    if signalled.is_set():
        children[0].terminate()
    status = children[0].wait()
    while status == 0 and not signalled.is_set():
        if "--state" in arguments:
            Path(arguments[arguments.index("--state") + 1], "alive").touch()
        time.sleep(0.5)
    return status if status >= 0 else 128 - status


def alive(state: str) -> int:
    """Whether the agent has lately touched its file."""
    return int(time.time() - Path(state, "alive").stat().st_mtime > _SILENCE_SECONDS)


def listens(host: str, port: str) -> int:
    """Whether a ZeroMQ socket sends its greeting, which the kernel would not do for a frozen process."""
    with socket.create_connection((host, int(port)), timeout=3) as connection:
        return int(connection.recv(1) != b"\xff")


def _contents(folder: Path) -> dict[Path, tuple[bytes, int]]:
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder): (path.read_bytes(), path.stat().st_mode & 0o100) for path in files}


def hand_over(source: str, target: str, user: str) -> int:
    """As root: copy each member's folder to its own volume, for the user who runs it.

    On the host the secrets belong to whoever copied them there, and are closed to everyone else.
    """
    for volume in Path(target).iterdir():
        wanted, secrets = _contents(Path(source, volume.name)), Path(source, f"{volume.name}.env")
        if secrets.exists():
            wanted[Path(ENV_FILE)] = secrets.read_bytes(), 0
        # Every `up` comes here, also while the process runs and reads these files.
        if _contents(volume) != wanted:
            for old in volume.iterdir():
                shutil.rmtree(old) if old.is_dir() else old.unlink()
            for name, (data, executable) in wanted.items():
                (volume / name).parent.mkdir(parents=True, exist_ok=True)
                (volume / name).touch(0o600 | executable)
                (volume / name).write_bytes(data)
        for path in [volume, *volume.rglob("*")]:
            path.chmod(0o700 if path.is_dir() or path.stat().st_mode & 0o100 else 0o600)
            os.chown(path, int(user), int(user))
    return 0


def main(action: str, *arguments: str) -> int:
    try:
        match action:
            case "keep":
                return keep(*arguments)
            case "alive":
                return alive(*arguments)
            case "listens":
                return listens(*arguments)
            case "hand-over":
                return hand_over(*arguments)
        raise ValueError(action)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
