import asyncio
import contextlib
import errno
import logging
import re
import socket
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import pytest
from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

from gradless_coordinator.dashboard.access import Access
from gradless_coordinator.dashboard.listening import base_url
from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError
from gradless_schemas.status import Status
from support.processes import free_port
from support.recorded import Recorded, samples

DATA_ROUTES = ["/status", "/metrics", "/view"]


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.delenv("GRADLESS_DASHBOARD_TOKEN", raising=False)
    monkeypatch.delenv("GRADLESS_DASHBOARD_URL", raising=False)
    monkeypatch.setattr("gradless_coordinator.dashboard.server._LAST_LOOK_SECONDS", 0)


@pytest.fixture
def run(tmp_path):
    return Recorded(tmp_path)


@contextlib.asynccontextmanager
async def served(run, bind="127.0.0.1:0"):
    dashboard = run.dashboard(bind)
    url = await dashboard.start()
    port, token = int((run.folder / "dashboard.port").read_text()), url.partition("#token=")[2]
    try:
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http:
            bearer = {"Authorization": f"Bearer {token}"}
            yield SimpleNamespace(dashboard=dashboard, url=url, port=port, token=token, bearer=bearer, http=http)
    finally:
        await dashboard.close()


@pytest.fixture
async def site(run):
    async with served(run) as site:
        yield site


async def code(site, method, path, headers=None):
    async with site.http.request(method, path, headers=headers) as response:
        return response.status


async def view_after_replay(site):
    while True:
        view = await (await site.http.get("/view")).json()
        if not view["notice"].startswith("Reading"):
            return view


async def test_the_page_and_all_that_it_loads_come_from_the_coordinator(site):
    response = await site.http.get("/")
    assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
    linked = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', await response.text())
    assert "static/plotly.min.js" in linked
    for path in linked:
        assert not urlsplit(path).netloc
        assert await code(site, "GET", f"/{path}") == 200
    assert await code(site, "GET", "/static/..%2Fserver.py") == 404


def test_plotly_is_found_without_being_imported():
    script = "import sys; from gradless_coordinator.dashboard import page; page.plotly_script(); print(*sys.modules)"
    assert "plotly" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()


async def test_status_is_the_coordinators_own(run, site):
    assert Status.model_validate_json(await (await site.http.get("/status")).read()) == run.status()


async def test_prometheus_reads_the_metrics_whatever_the_names(tmp_path):
    odd = 'a"} 1 \\n{ü'
    async with served(Recorded(tmp_path, agents=["plain", odd]).add_rounds(4)) as site:
        text = await (await site.http.get("/metrics")).text()
    found = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert found["gradless_rounds_total",] == 4
    assert (found["gradless_state", "running"], found["gradless_state", "failed"]) == (1, 0)
    assert found["gradless_agent_latency_seconds", odd] == 0.25
    assert (found["gradless_agent_holding_up", odd], found["gradless_agent_holding_up", "plain"]) == (1, 0)
    assert found["gradless_disagreement", "flow"] == 0.25
    assert ("gradless_estimated_cost",) not in found


@pytest.mark.parametrize("action", ["pause", "resume", "stop"])
async def test_control_needs_the_token_in_a_post_even_on_loopback(run, site, action):
    for wrong in ("", "Bearer", "Bearer wrong", "Bearer ü", f"Basic {site.token}"):
        assert await code(site, "POST", f"/{action}", {"Authorization": wrong}) == 401
    assert await code(site, "POST", f"/{action}?token={site.token}") == 401
    assert await code(site, "GET", f"/{action}", site.bearer) == 405
    assert run.commands == []
    assert await (await site.http.post(f"/{action}", headers=site.bearer)).json() == {"message": f"did {action}"}
    assert run.commands == [action]


async def test_a_command_shows_in_the_very_next_status(site):
    assert (await (await site.http.get("/status")).json())["state"] == "running"
    await code(site, "POST", "/pause", site.bearer)
    assert (await (await site.http.get("/status")).json())["state"] == "paused"


async def test_a_command_that_fails_says_why(run):
    def disk_full(action):
        raise StorageError(run.folder, OSError(errno.ENOSPC, "full"))

    run.command = disk_full
    async with served(run) as site:
        response = await site.http.post("/pause", headers=site.bearer)
        assert (response.status, "the disk is full" in await response.text()) == (500, True)


@pytest.mark.parametrize(
    "foreign",
    [{"Origin": "http://other.example"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}]
    + [{"Sec-Fetch-Site": site} for site in ("cross-site", "same-site")],
)
async def test_another_sites_page_is_refused_even_with_the_token(run, site, foreign):
    assert await code(site, "POST", "/stop", site.bearer | foreign) == 403
    assert await code(site, "GET", "/status", foreign) == 403
    assert run.commands == []
    assert await code(site, "POST", "/stop", site.bearer | {"Origin": f"http://127.0.0.1:{site.port}"}) == 200


@pytest.mark.parametrize(
    "stranger",
    [{"Host": "rebound.example:80"}, {"Host": "127.0.0.1.example"}, {"X-Forwarded-For": "192.0.2.1"}],
)
async def test_a_rebound_name_or_a_proxy_needs_the_token_to_look(site, stranger):
    for path in DATA_ROUTES:
        assert await code(site, "GET", path, stranger) == 401
        assert await code(site, "GET", path, stranger | site.bearer) == 200
    assert await code(site, "GET", "/healthz", stranger) == 200
    shell = await (await site.http.get("/", headers=stranger)).text()
    assert "north" not in shell
    assert site.token not in shell


async def test_the_pictures_need_the_same_right_to_look(run):
    run.header.settings["method"]["name"] = "auto"
    async with served(run) as site:
        for path in ("/pictures/probes", "/pictures/effects"):
            assert await code(site, "GET", path, {"Host": "rebound.example"}) == 401
            assert await code(site, "GET", path) == 200


@pytest.mark.parametrize("host", ["localhost:80", "127.0.0.1", "[::1]:80"])
def test_only_a_peer_on_loopback_may_look_without_the_token(host):
    access = Access("0123456789abcdef", "http://127.0.0.1/")
    access.check_viewer(SimpleNamespace(remote="127.0.0.1", headers={"Host": host}))
    with pytest.raises(web.HTTPUnauthorized):
        access.check_viewer(SimpleNamespace(remote="192.0.2.1", headers={"Host": host}))


async def test_a_restart_keeps_the_address_the_token_and_the_plots(run):
    async with served(run, f"127.0.0.1:{free_port()}") as first:
        assert (run.folder / "dashboard.token").stat().st_mode & 0o777 == 0o600
    run.add_rounds(30)
    async with served(run) as second:
        run.add_rounds(1)
        assert second.url == first.url
        assert samples((await view_after_replay(second))["series"])[:, 0].tolist() == list(range(1, 32))


async def test_the_stored_rounds_are_read_while_the_loop_goes_on(run, monkeypatch):
    monkeypatch.setattr("gradless_coordinator.dashboard.server._READING_SLICE_SECONDS", 0)
    monkeypatch.setattr("gradless_coordinator.dashboard.server._CATCH_UP_SECONDS", 0)
    async with served(run.add_rounds(500)) as site:
        view = await (await site.http.get("/view")).json()
        assert len(samples(view["series"])) < 500
        assert len(samples((await view_after_replay(site))["series"])) == 500


async def test_a_damaged_history_is_named_on_the_page(run):
    with (run.add_rounds(30).folder / "history.bin").open("r+b") as file:
        file.seek(2000)
        file.write(b"damage")
    async with served(run) as site:
        assert "history.bin is damaged" in (await view_after_replay(site))["notice"]


async def test_a_taken_port_is_named_unless_any_would_do(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port} is taken"):
            await run.dashboard(f"127.0.0.1:{port}").start()
        (run.folder / "dashboard.port").write_text(str(port))
        async with served(run) as site:
            assert site.port != port


async def test_the_environment_sets_the_token_and_the_printed_address(run, monkeypatch):
    monkeypatch.setenv("GRADLESS_DASHBOARD_TOKEN", "0123456789abcdef")
    monkeypatch.setenv("GRADLESS_DASHBOARD_URL", "https://plant.example/run")
    async with served(run) as site:
        assert site.url == "https://plant.example/run/#token=0123456789abcdef"
        assert await code(site, "POST", "/pause", site.bearer | {"Origin": "https://plant.example"}) == 200
    assert not (run.folder / "dashboard.token").exists()


@pytest.mark.parametrize(
    ("variable", "value"),
    [("TOKEN", "short"), ("TOKEN", "with spaces in its middle"), ("URL", "plant.example:80"), ("URL", "http://[")],
)
async def test_a_bad_variable_is_named(run, monkeypatch, variable, value):
    monkeypatch.setenv(f"GRADLESS_DASHBOARD_{variable}", value)
    with pytest.raises(InputError, match=f"GRADLESS_DASHBOARD_{variable} must be"):
        await run.dashboard().start()


async def test_an_empty_token_file_opens_nothing(run):
    (run.folder / "dashboard.token").touch()
    with pytest.raises(InputError, match="holds no usable token"):
        await run.dashboard().start()


def test_a_wildcard_is_printed_as_an_address_that_opens():
    assert base_url("0.0.0.0:0", 81) == "http://127.0.0.1:81/"
    assert base_url("[::]:81", 81) == "http://[::1]:81/"


async def test_bad_requests_leave_no_error_in_the_log(site, caplog):
    assert await code(site, "GET", "/view?rounds=x") == 400
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
    writer.write(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    assert not [entry for entry in caplog.records if entry.levelno >= logging.WARNING]


async def test_a_browser_that_stops_reading_holds_up_neither_rounds_nor_the_exit(run):
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.setblocking(False)
        async with asyncio.timeout(60), served(run) as site:
            loop = asyncio.get_running_loop()
            await loop.sock_connect(stalled, ("127.0.0.1", site.port))
            await loop.sock_sendall(stalled, b"GET /static/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)
            assert await loop.sock_recv(stalled, 4) == b"HTTP"
            run.add_rounds(1)
            assert len(samples((await view_after_replay(site))["series"])) == 1
