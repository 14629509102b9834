import os
import urllib.request

import pytest

from support.processes import free_port, read_json
from support.shared import ROOT
from support.without_posix import COMMAND

EXAMPLE = ROOT / "examples" / "remote_instrument"


@pytest.mark.slow
def test_an_agent_tunes_an_instrument_that_is_served_without_posix(processes, tmp_path):
    port, environment = free_port(), os.environ | {"INSTRUMENT_TOKEN": "secret"}
    serve = f"runpy.run_path({str(EXAMPLE / 'serve.py')!r}, run_name='__main__')"
    processes.spawn([*COMMAND, "-c", serve, "--port", port], env=environment).wait_for_output("serving")
    file = tmp_path / "run.toml"
    file.write_text((EXAMPLE / "run.toml").read_text().replace("8002", str(port)))
    processes.run("run", file, "--out", tmp_path / "out", env=environment)
    assert read_json(tmp_path / "out/result.json")["x"]["current"] == pytest.approx(1.2, abs=0.01)

    def request(token, body=None):
        headers, method = {"Authorization": f"Bearer {token}"}, "PUT" if body else "GET"
        asked = urllib.request.Request(f"http://127.0.0.1:{port}/current", body, headers, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asked) as reply:
            return float(reply.read())

    for token, body, status in [("wrong", b"1", "401"), ("secret", b"2.5", "500"), ("secret", b"nan", "500")]:
        with pytest.raises(OSError, match=status):
            request(token, body)
    assert request("secret") == pytest.approx(1.2, abs=0.01)
