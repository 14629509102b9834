"""Real kills, and the accidents that must be named and must damage nothing."""

import os
import resource
import shutil
import signal
import socket

import pytest

from gradless_schemas.errors import InputError
from gradless_schemas.folders import FolderLock
from support.processes import wait_until
from support.runs import NAMES, Run, contents, messages


def is_free(folder):
    try:
        FolderLock(folder).release()
    except InputError:
        return False
    return True


@pytest.mark.slow
def test_kills_of_each_and_of_all_with_torn_tails_end_in_the_same_bits(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True, keys=True)
    run.shut_gate()
    started = run.start_separately()
    run.wait_at_gate()
    for name in ("south", "coordinator", "north"):
        started[name].crash()
        started[name] = run.coordinator() if name == "coordinator" else run.agent(name)
    run.wait_at_gate()
    for process in started.values():
        process.crash()
    for path in (run.state("east") / "journal.bin", run.out / "history.bin", run.out / "events.jsonl"):
        with path.open("ab") as file:
            file.write(b"\x40\x00\x00\x00 half an entr")
    run.open_gate()
    for process in run.start_separately().values():
        process.finish()
    run.assert_equals_simulation()
    assert (run.state("east") / "journal.torn").read_bytes().endswith(b"half an entr")


@pytest.mark.slow
def test_run_restarts_a_child_and_leaves_no_orphans_and_nothing_is_sent_in_two_versions(tmp_path, processes):
    run = Run(tmp_path, processes, "rgf-push", jitter=1e-9)
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    os.kill(run.pid("south"), signal.SIGKILL)
    run.wait_for_event("returned", "south")
    supervisor.crash()
    wait_until(lambda: all(is_free(run.state(name)) for name in NAMES), "the orphans to exit")
    run.open_gate()
    run.start().finish()
    journals = [messages(run.state(name)) for name in NAMES]
    for journal in journals:
        assert all(journals[sender][sender, *key] == payload for (sender, *key), payload in journal.items())
    assert {agent["measurements"] for agent in run.result()["agents"].values()} == {120}


@pytest.mark.slow
def test_run_gives_up_on_a_child_that_keeps_crashing(tmp_path, processes):
    run = Run(tmp_path, processes, network={})
    (tmp_path / "fatal.py").write_text("import os\nos._exit(9)\ndef cost(x): return 0")
    run.save(agents={"only": {"sensor": {"type": "python", "function": "fatal.py:cost"}}})
    assert "only exited with status 9" in run.start().finish(1)
    assert "5 restarts did not help" in run.result()["message"]


@pytest.mark.slow
def test_accidents_are_named_and_the_run_goes_on_unharmed(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True)
    run.shut_gate()
    started = run.start_separately()
    run.wait_at_gate()

    elsewhere = run.settings["agents"] | {"south": run.settings["agents"]["south"] | {"address": "127.0.0.1:0"}}
    moved = run.save("moved.toml", agents=elsewhere)
    shutil.copytree(run.state("south"), tmp_path / "copy")
    accidents = {
        "in use by another gradless process": run.agent("south"),
        "is in use by another": run.coordinator(),
        "the port is already in use": run.agent("south", state=tmp_path / "port"),
        "already running under that name": run.agent("south", moved, tmp_path / "copy"),
        "was it wiped": run.agent("south", moved, tmp_path / "wiped"),
        "differs from the coordinator's in seed": run.agent(
            "south", run.save("other.toml", agents=elsewhere, seed=9), tmp_path / "other"
        ),
    }
    for words, process in accidents.items():
        assert words in process.finish(2)
    before = contents(tmp_path / "copy")
    assert "the journal of agent south" in run.agent("east", state=tmp_path / "copy").finish(2)
    assert contents(tmp_path / "copy") == before
    run.assert_ends_as_simulation(started)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_goes_on_once_there_is_room(tmp_path, processes):
    def small_disk(size):
        return {
            "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
            "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # or it would leave cut-off bytecode for everyone
        }

    run = Run(tmp_path, processes, addresses=True)
    coordinator, north = run.coordinator(**small_disk(20_000)), run.agent("north", **small_disk(5_000))
    others = [run.agent("south"), run.agent("east")]
    assert "journal.bin: the disk is full" in north.finish(1)
    run.wait_for_event("left", "the disk is full")
    north = run.agent("north")
    assert "history.bin: the disk is full" in coordinator.finish(1)
    for process in (run.coordinator(), north, *others):
        process.finish()
    run.assert_equals_simulation()


def test_a_taken_coordinator_port_is_named(tmp_path, processes):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        run = Run(tmp_path, processes, network={"coordinator": address})
        assert f"{address}: the port is already in use" in run.start().finish(2)
    assert not run.out.exists()
