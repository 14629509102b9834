"""`gradless status`, `pause`, `resume` and `stop`."""

import asyncio
import shlex
import socket
from pathlib import Path
from typing import NamedTuple

import zmq

from gradless.loading import load_run
from gradless.runtime.display import aligned, print_result
from gradless.runtime.logs import printable
from gradless.runtime.progress import time_left
from gradless.runtime.recent_runs import recent_folders
from gradless_coordinator.record.reader import HEADER, PROGRESS, read_document, read_header, read_result
from gradless_schemas.address import is_loopback, join_address, split_address
from gradless_schemas.errors import InputError, RunError
from gradless_schemas.folders import is_locked
from gradless_schemas.records import Progress, RunResult
from gradless_schemas.status import Action, AgentStatus, Status
from gradless_schemas.wire import Command, Refusal, Reply
from gradless_transport.codec import BadMessageError, OtherProtocolError, decode_from_coordinator, encode
from gradless_transport.dialer import Dialer
from gradless_transport.keys import COORDINATOR, OPERATOR, Keyring
from gradless_transport.security import open_keyring, require_keys

_PATIENCE_SECONDS = 8.0
_LONGEST_REPLY = 2**28
_MOST_VALUES = 8


class _Contact(NamedTuple):
    address: str
    keyring: Keyring | None
    run: str | None


def _locate(target: Path) -> Path:
    """A run file stands for its run on this machine: the live one, or with no coordinator elsewhere the latest."""
    if target.is_dir():
        return target
    folders = [folder for folder in recent_folders(target) if (folder / HEADER).exists()]
    live = list(filter(is_locked, folders))
    if len(live) > 1:
        raise InputError(f"{target} is running in several folders. Name one: {', '.join(map(str, live))}")
    if live or not folders:
        return live[0] if live else target
    address = load_run(target).run.network.coordinator
    return target if address and (not is_loopback(address) or _is_listening(address)) else folders[0]


def _is_listening(address: str) -> bool:
    try:
        socket.create_connection(split_address(address), timeout=1).close()
    except OSError:
        return False
    return True


def _contact_of_file(file: Path) -> _Contact:
    loaded = load_run(file)
    require_keys(loaded.run, file)
    if loaded.run.network.coordinator is None:
        raise InputError(
            f"no run of {file} is known on this machine, and it has no network.coordinator to ask. "
            "Name the run's folder instead"
        )
    return _Contact(loaded.run.network.coordinator, open_keyring(loaded.run, loaded.folder, OPERATOR), None)


def _contact_of_folder(folder: Path) -> _Contact:
    header, result = read_header(folder), read_result(folder)
    if result and result.status != "running" and not is_locked(folder):
        first = "raise its budget in the run file, then " if result.status == "finished" else ""
        raise RunError(
            f"the run has ended: {printable(result.message)}. To go on from there, {first}give the command that "
            f"started it again, such as `gradless run FILE --out {shlex.quote(str(folder))}`"
        )
    progress = read_document(folder / PROGRESS, Progress)
    if progress.address is None:
        raise InputError(f"{folder} holds a simulation, which has no coordinator to ask. Ctrl-C stops it")
    host, port = split_address(progress.address)
    address = join_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
    return _Contact(address, Keyring(Path(progress.keys), OPERATOR) if progress.keys else None, header.run)


async def _converse(contact: _Contact, action: Action) -> bytes:
    answers: asyncio.Queue[bytes] = asyncio.Queue()
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    command = encode(Command(action=action, run=contact.run))
    dialer = Dialer(
        context,
        zmq.DEALER,
        contact.address,
        contact.keyring,
        COORDINATOR,
        _LONGEST_REPLY,
        answers.put_nowait,
        lambda: dialer.send(command),
    )
    give_up = asyncio.get_running_loop().time() + _PATIENCE_SECONDS
    try:
        while asyncio.get_running_loop().time() < give_up:
            try:
                return await asyncio.wait_for(answers.get(), 1.0)
            except TimeoutError:
                dialer.tick()
                dialer.send(command)
        raise RunError(f"no answer from the coordinator at {dialer.describe()}. Is it running?")
    finally:
        dialer.close()
        context.term()


def ask(target: Path, action: Action) -> Reply:
    target = _locate(target)
    contact = _contact_of_folder(target) if target.is_dir() else _contact_of_file(target)
    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # Windows' default cannot watch a socket
            answer = decode_from_coordinator(runner.run(_converse(contact, action)))
    except OtherProtocolError as error:
        raise InputError(f"the coordinator {error}") from None
    except BadMessageError:
        answer = None
    if isinstance(answer, Refusal):
        raise InputError(f"the coordinator refuses: {printable(answer.reason)}")
    if not isinstance(answer, Reply):
        raise RunError(f"what answers at {contact.address} is no gradless coordinator")
    return answer


def show_status(target: Path, as_json: bool) -> None:
    target = _locate(target)
    result = read_result(target) if target.is_dir() else None
    if result and result.status != "running":
        if as_json:
            print(_status_at_the_end(target, result).model_dump_json())
        else:
            print_result(result, read_header(target), target)
        return
    text = ask(target, "status").status
    if as_json:
        print(text)
    else:
        _print_status(Status.model_validate_json(text))


def _status_at_the_end(folder: Path, result: RunResult) -> Status:
    assert result.status != "running"
    return Status(
        state=result.status,
        message=result.message,
        rounds=result.rounds,
        total_rounds=read_header(folder).total_rounds,
        x=result.x,
        estimated_cost=result.estimated_cost,
        agents={
            name: AgentStatus(state="done", round=result.rounds, measurements=agent.measurements, x=agent.x)
            for name, agent in result.agents.items()
        },
    )


def _print_status(status: Status) -> None:
    remark = time_left(status.seconds_left) if status.state == "running" else printable(status.message)
    print(f"{status.state.capitalize()}, round {status.rounds} of {status.total_rounds}. {remark}".strip())
    values = [f"{name} = {value:.6g}" for name, value in status.x.items()]
    print(f"Answer so far: {', '.join(values[:_MOST_VALUES])}{', ...' * (len(values) > _MOST_VALUES)}\n")
    rows = [["agent", "state", "round", "measurements", "s per reading", "dropped", ""]]
    for name, agent in status.agents.items():
        detail = agent.detail or (f"for {', '.join(agent.waiting_for)}" if agent.waiting_for else "")
        latency = "" if agent.latency is None else f"{agent.latency:.2g}"
        cells = (name, agent.state, agent.round, agent.measurements, latency, agent.dropped, detail)
        rows.append([printable(str(cell)) for cell in cells])
    print(*aligned(rows), sep="\n")
