import re

import aiohttp
import pytest

from gradless_agent.equipment.rig import SensorError
from support.plants import measure_once

FREE = {"u": {"lower": -9, "upper": 9}, "v": {"lower": -9, "upper": 9}}


async def test_it_answers_the_http_sensor_and_names_mistakes(processes):
    server = processes.start("serve-sensor", "--bind", "127.0.0.1:0")
    server.wait_for_output("serving")
    url = re.search(r"http://\S+", server.output)[0]

    async def measure(path):
        return (await measure_once({"type": "http", "url": url + path}, FREE, at=(3, 2))).value

    assert await measure("/nesterov?weight=0.5") == 10
    assert await measure("/quadratic?center=1,2") == 4
    noisy = {await measure("/nesterov?weight=0.5&noise=0.01") for _ in range(3)}
    assert len(noisy) == 3
    assert all(abs(value - 10) < 0.1 for value in noisy)
    for path, words in [
        ("/nestrov", "404.*they are: nesterov"),
        ("/nesterov?wait=1", "400.*it has: weight"),
        ("/nesterov?weight=nan", "weight must be a number"),
        ("/nesterov?noise=-1", "0 or more"),
    ]:
        with pytest.raises(SensorError, match=words):
            await measure(path)
    async with aiohttp.ClientSession(url) as session:
        assert (await session.get("/healthz")).status == 200
        for body in (
            "",
            "[]",
            '{"x": [1]}',
            '{"x": {}}',
            '{"x": {"u": NaN}}',
            '{"x": {"u": "1"}}',
            '{"x": {"u": 1e300}}',
        ):
            assert (await session.post("/quadratic", data=body)).status == 400, body

    assert "cannot listen" in processes.run("serve-sensor", "--bind", url.removeprefix("http://"), status=2)
    server.terminate()
    server.finish()


def test_a_bad_address_is_named(processes):
    assert "--bind" in processes.run("serve-sensor", "--bind", "8001", status=2)
