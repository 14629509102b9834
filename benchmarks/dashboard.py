"""The dashboard and the report after a million rounds, and the dashboard with many agents or variables.

Run it as `PYTHONPATH=tests python benchmarks/dashboard.py`. It writes 0.6 GB to a temporary folder.
"""

import asyncio
import contextlib
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import aiohttp

from gradless.results.report import write_report
from gradless_coordinator.record.reader import HISTORY
from gradless_schemas.framelog import frame
from gradless_schemas.packing import pack
from support.recorded import BEGAN, Recorded, samples

ROUNDS = 1_000_000


@contextlib.contextmanager
def timed(what: str) -> Iterator[None]:
    clock, cpu = time.monotonic(), time.thread_time()
    yield
    print(f"{what}: {time.thread_time() - cpu:.4f} s of CPU, {time.monotonic() - clock:.4f} s on the clock")


async def long_run(folder: Path) -> None:
    run = Recorded(folder)
    record = run.record(0)
    with (folder / HISTORY).open("wb") as file:
        for round in range(ROUNDS):
            vars(record).update(round=round, time=BEGAN + round)
            file.write(frame(pack(record)))
    run.rounds = ROUNDS
    run.write_result("finished")

    restarted = run.dashboard()
    async with aiohttp.ClientSession((await restarted.start()).partition("#")[0]) as http:
        with timed("reading them when a page first opens"):
            longest = 0.0
            await http.get("view")
            while not restarted._reading.done():
                before = time.thread_time()
                await asyncio.sleep(0.001)
                longest = max(longest, time.thread_time() - before)
        print(f"the longest that another task waited meanwhile: {longest * 1e3:.1f} ms of CPU")
        with timed("a page's first request"):
            body = await (await http.get("view")).read()
        series = json.loads(body)["series"]
        print(f"it holds {len(samples(series))} samples in {len(body)} bytes")
        with timed("its next"):
            body = await (await http.get("view", params={"edition": series["edition"], "rounds": ROUNDS})).read()
        print(f"it holds {len(body)} bytes")
    await restarted.close()
    with timed("the report"):
        print(f"the report holds {write_report(folder).stat().st_size} bytes")


async def wide_run(folder: Path, agents: int, variables: int) -> None:
    run = Recorded(folder, [f"a{n}" for n in range(agents)], [f"v{n}" for n in range(variables)])
    dashboard = run.add_rounds(512).dashboard()
    async with aiohttp.ClientSession((await dashboard.start()).partition("#")[0]) as http:
        with timed(f"reading 512 rounds of {agents} agents and {variables} variables"):
            await http.get("view")
            await dashboard._reading
        with timed(f"a page's first request, with {agents} agents and {variables} variables"):
            body = await (await http.get("view")).read()
        print(f"it holds {len(body)} bytes")
    await dashboard.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(long_run(Path(scratch, "long")))
        asyncio.run(wide_run(Path(scratch, "agents"), 1000, 2))
        asyncio.run(wide_run(Path(scratch, "variables"), 3, 10_000))
