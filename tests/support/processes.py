"""Real gradless processes, started for a test and always reaped."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time

_handed_out = set()


def free_port():
    """Below the kernel's range for outgoing connections, and in a block that no other xdist worker uses."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 10
    while True:
        port = 12_000 + 2_000 * worker + random.SystemRandom().randrange(2_000)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def wait_until(condition, what="the condition", timeout=90):
    """The condition's first true value."""
    give_up = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return value


def read_json(path):
    return json.loads(path.read_text())


class Process(subprocess.Popen):
    """Standard output and error go to one file, so that a full pipe never blocks it."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as file:
            super().__init__(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True, **options
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def wait_for_output(self, text):
        wait_until(lambda: self.poll() is not None or text in self.output, lambda: f"{text!r} in:\n{self.output}")
        assert text in self.output, self.output

    def finish(self, status=0, timeout=120):
        """Wait for the exit, check its status, and give the output."""
        wait_until(lambda: self.poll() is not None, lambda: f"the end of {self.args}:\n{self.output}", timeout)
        assert self.returncode == status, f"exit status {self.returncode}:\n{self.output}"
        assert "Traceback" not in self.output, self.output
        return self.output

    def crash(self):
        self.kill()
        self.wait()

    def crash_with_children(self):
        os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def spawn(self, command, **options):
        """Start any program. `cwd` and `env` are as for Popen."""
        process = Process([str(part) for part in command], self.folder / f"{len(self.started)}.log", **options)
        self.started.append(process)
        return process

    def start(self, *arguments, **options):
        """Start a gradless command."""
        return self.spawn([sys.executable, "-P", "-m", "gradless", *arguments], **options)

    def run(self, *arguments, status=0, **options):
        """Run a gradless command to its end, and give its output."""
        return self.start(*arguments, **options).finish(status)

    def close(self):
        for process in self.started:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
