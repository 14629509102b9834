"""A shared plant's barriers and nothing else, to show what the machine allows. Prints the share spent measuring.

    python benchmarks/speed_floor.py AGENTS MEASUREMENTS SECONDS

It has gradless's sockets, msgpack, pydantic, a sensor's thread and the journal's two syncs. It has no method, no edges,
no heartbeats and no checks of equipment.
"""

import asyncio
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time

import msgpack
import zmq
from pydantic import BaseModel

from gradless.runtime.children import share_cores
from gradless_transport.watch import Watch, new_context, new_socket

PHASES = ("move", "read", "confirm")
ENTRY = bytes(300)  # about as long as the journal's
MOST_BYTES = 1000
PATIENCE_SECONDS = 120


class Message(BaseModel):
    kind: str
    seconds: float = 0.0


def pack(kind: str, seconds: float = 0.0) -> bytes:
    return msgpack.packb({"kind": kind, "seconds": seconds})


async def follow(address: str, journal: int) -> None:
    loop, jobs = asyncio.get_running_loop(), queue.SimpleQueue()
    socket, ended = new_socket(new_context(), zmq.DEALER, MOST_BYTES), loop.create_future()

    def do_jobs() -> None:
        while True:
            jobs.get()()

    def read(seconds: float, began: float) -> None:
        time.sleep(seconds)
        loop.call_soon_threadsafe(lambda: watch.send(pack("done", time.perf_counter() - began)))

    def on_phase() -> None:
        phase, began = Message.model_validate(msgpack.unpackb(socket.recv())), time.perf_counter()
        if phase.kind == "end":
            ended.set_result(None)
        elif phase.kind == "read":
            jobs.put(lambda: read(phase.seconds, began))
        else:
            os.write(journal, ENTRY)
            os.fsync(journal)
            if phase.kind == "move":
                applied = threading.Event()
                jobs.put(applied.set)
                applied.wait()
            watch.send(pack("done"))

    threading.Thread(target=do_jobs, daemon=True).start()
    socket.connect(address)
    watch = Watch(socket, on_phase)
    watch.send(pack("done"))
    await ended


async def lead(agents: int, measurements: int, seconds: float) -> float:
    share_cores(agents)
    socket, answers = new_socket(new_context(), zmq.ROUTER, MOST_BYTES), {}
    address, answered = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", asyncio.Event()

    def on_answer() -> None:
        route, frame = socket.recv(), socket.recv()
        answers[route] = Message.model_validate(msgpack.unpackb(frame)).seconds
        if len(answers) == agents:
            answered.set()

    async def release(kind: str) -> float:
        """Once all have answered the phase before. Gives their mean time spent measuring in that one."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            await answered.wait()
        frame, measuring = pack(kind, seconds), sum(answers.values()) / agents
        for route in answers:
            watch.send(frame, route)
        answers.clear()
        answered.clear()
        return measuring

    watch = Watch(socket, on_answer)
    followers = [subprocess.Popen([sys.executable, __file__, address]) for _ in range(agents)]
    try:
        first, *rest = [*PHASES * measurements, "end"]
        await release(first)
        began = time.perf_counter()
        return sum([await release(kind) for kind in rest]) / (time.perf_counter() - began)
    finally:
        for follower in followers:
            follower.kill()
            follower.wait()


if __name__ == "__main__":
    if len(sys.argv) == 2:
        with tempfile.TemporaryFile() as file:
            asyncio.run(follow(sys.argv[1], file.fileno()))
    else:
        print(asyncio.run(lead(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))))
