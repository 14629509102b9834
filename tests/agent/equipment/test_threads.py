import asyncio
import subprocess
import sys
import threading
import time

import pytest

from gradless_agent.equipment import threads
from gradless_agent.equipment.threads import Caller


async def test_callers_that_take_turns_share_a_thread():
    assert len({await Caller().call(60, threading.get_ident) for _ in range(200)} - {threading.get_ident()}) == 1


@pytest.mark.parametrize("is_async", [False, True])
async def test_the_loop_runs_while_a_call_blocks(is_async):
    release = threading.Event()

    async def blocking():
        return release.wait()

    asyncio.get_running_loop().call_later(0.02, release.set)
    assert await Caller().call(60, blocking if is_async else release.wait)


async def test_quick_writes_between_slow_reads_are_waited_for_on_the_spot_and_the_reads_are_not(monkeypatch):
    caller, loop = Caller(), asyncio.get_running_loop()

    def read():
        turned = threading.Event()
        loop.call_soon_threadsafe(turned.set)
        return turned.wait(30)

    def write():
        turns = []
        loop.call_soon_threadsafe(turns.append, "the loop turned")
        return turns

    assert await caller.call(60, read)
    monkeypatch.setattr(threads, "QUICK_SECONDS", 60)
    assert await caller.call(60, write) == []
    assert await caller.call(60, read)


async def test_a_call_that_timed_out_neither_answers_nor_acts_later():
    caller, release, ended, acts = Caller(), threading.Event(), threading.Event(), []

    def hang():
        try:
            release.wait()
            acts.append("stale write")
        finally:
            ended.set()

    with pytest.raises(TimeoutError):
        await caller.call(0.3, hang)
    release.set()
    assert await caller.call(60, lambda: "fresh") == "fresh"
    assert ended.wait(60) and not acts


async def test_an_async_call_that_timed_out_is_cancelled():
    ended = threading.Event()

    async def hang():
        try:
            await asyncio.Event().wait()
        finally:
            ended.set()

    with pytest.raises(TimeoutError):
        await Caller().call(0.3, hang)
    assert ended.wait(60)


async def test_no_answer_is_lost_or_swapped_around_the_end_of_the_quick_wait(monkeypatch):
    monkeypatch.setattr(threads, "QUICK_SECONDS", 0.002)

    async def ask(caller, first):
        for n in range(first, first + 60):
            assert await caller.call(60, lambda n: time.sleep(n % 5 * 0.0007) or n, n) == n

    await asyncio.gather(*(ask(Caller(), 100 * k) for k in range(4)))


def test_a_hung_call_does_not_hold_up_the_exit():
    code = (
        "import asyncio, time; from gradless_agent.equipment.threads import Caller\n"
        "async def main():\n"
        "    asyncio.create_task(Caller().call(9999, time.sleep, 9999)); await asyncio.sleep(0.01)\n"
        "asyncio.run(main())"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 0
