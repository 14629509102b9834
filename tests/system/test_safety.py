"""What three real devices go through in a whole run."""

import contextlib
import math
import os
import signal

import pytest

from gradless.loading import load_run
from gradless.runtime.control import ask
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.storage.journal import Journal, read_journal
from gradless_coordinator.record.reader import read_events, read_rounds
from gradless_schemas.journal import Move
from gradless_schemas.packing import to_array
from support.devices import HttpServer, ModbusServer
from support.plants import Plant, serving, variables
from support.processes import wait_until
from support.runs import NAMES, PLANT, Run, contents

LIMITS = variables(flow={"start": 8, "max_step": 0.5, "park": 1}, speed={"start": 2500, "max_step": 200, "park": 600})
PARK = {"flow": 1, "speed": 600}
ENDLESS = 10**6


@pytest.fixture
def server_type():
    return ModbusServer


@pytest.fixture
def servers(server_type):
    with contextlib.ExitStack() as stack:
        found = {name: stack.enter_context(serving(server_type(Plant(noise=0.01, at=PARK.values())))) for name in NAMES}
        yield found
    for server in found.values():
        history = server.plant.history
        assert 0 <= min(history["flow"]) <= max(history["flow"]) <= 10
        assert 500 <= min(history["speed"]) <= max(history["speed"]) <= 3000
        if len(history["flow"]) > 1:
            assert server.plant.largest_step("flow") <= 0.5 + 1e-9
            assert server.plant.largest_step("speed") <= 200 + 1e-9


def make_run(tmp_path, processes, servers, table=None, limits=LIMITS, **top):
    table = {"settle": 0.005, "retries": 1} | (table or {})
    agents = {name: {"sensor": server.sensor | table} for name, server in servers.items()}
    return Run(tmp_path, processes, **{"variables": limits, "agents": agents, "rounds": ENDLESS} | top)


def parked(servers, names=NAMES):
    return all(servers[name].plant.held == PARK for name in names)


def assert_left_at_the_answer(run, servers):
    for name, server in servers.items():
        assert server.plant.held["flow"] == pytest.approx(run.result()["agents"][name]["x"]["flow"], abs=0.0051)
        assert server.plant.held["speed"] == pytest.approx(run.result()["agents"][name]["x"]["speed"], abs=0.51)


def test_abort_fault_and_stop_park_every_device_and_the_end_leaves_the_answer(tmp_path, processes, servers):
    run = make_run(tmp_path, processes, servers, {"abort": {"above": 500}})
    supervisor = run.start()
    run.wait_for_rounds(2)

    servers["south"].plant.script = [900.0]
    status = run.wait_for_status(lambda status: status.state == "paused")
    assert "south passed its abort threshold: the reading 900" in status.message
    wait_until(lambda: parked(servers), "every device to park")
    ask(run.out, "resume")
    run.wait_for_rounds(2)

    servers["east"].plant.override = math.nan
    status = run.wait_for_status(lambda status: status.state == "waiting")
    assert status.message == "waiting for the sensor of east: the reading is nan"
    wait_until(lambda: parked(servers), "every device to park")
    servers["east"].plant.override = None
    run.wait_for_event("recovered", "east")
    run.wait_for_rounds(2)

    ask(run.out, "stop")
    supervisor.finish()
    assert parked(servers)

    run.save(rounds=run.result()["rounds"] + 3)
    run.start().finish()
    assert_left_at_the_answer(run, servers)
    values = [
        value for record in read_rounds(run.out) for report in record.reports for value in to_array(report.values)
    ]
    assert max(values) < 500


@pytest.mark.slow
@pytest.mark.parametrize("server_type", [ModbusServer, HttpServer], ids=["read back", "from the journal"])
def test_a_restart_ramps_from_where_a_kill_left_each_device(tmp_path, processes, servers):
    run = make_run(tmp_path, processes, servers)
    for _ in range(3):
        supervisor = run.start()
        run.wait_for_rounds(2)
        os.killpg(supervisor.pid, signal.SIGKILL)
        supervisor.wait()
    assert not parked(servers)
    for name, server in servers.items():
        moves = [to_array(entry.point).tolist() for entry in read_journal(run.state(name)) if isinstance(entry, Move)]
        assert server.plant.held["flow"] in (moves[-1][0], moves[-2][0])

    run.save(rounds=sum(1 for _ in read_rounds(run.out)) + 3)
    run.start().finish()
    assert_left_at_the_answer(run, servers)


@pytest.mark.slow
def test_an_agent_that_restarts_with_no_coordinator_parks_what_a_kill_left(tmp_path, processes, servers):
    run = make_run(tmp_path, processes, servers, addresses=True)
    started = run.start_separately()
    run.wait_for_rounds(2)
    started["north"].crash()
    started["coordinator"].crash()
    wait_until(lambda: parked(servers, ["south", "east"]), "those who lost the coordinator to park")
    assert not parked(servers, ["north"])
    run.agent("north")
    wait_until(lambda: parked(servers), "north to park")


@pytest.mark.slow
def test_with_no_park_a_stop_leaves_the_estimate(tmp_path, processes, servers):
    limits = variables(flow={"start": 2, "max_step": 0.5}, speed={"start": 900, "max_step": 200})
    run = make_run(tmp_path, processes, servers, limits=limits)
    supervisor = run.start()
    run.wait_for_rounds(3)
    ask(run.out, "pause")
    run.wait_for_status(lambda status: {agent.state for agent in status.agents.values()} == {"parked"})
    supervisor.terminate()
    supervisor.finish()
    loaded = load_run(run.file)
    for name, server in servers.items():
        # An agent may have completed a round that the others, and so the result, had not.
        journal = JournaledState(loaded.run, loaded.problem, name, Journal(run.state(name)), "")
        flow, speed = journal.rounds.estimate()
        assert server.plant.held == {"flow": pytest.approx(flow, abs=0.0051), "speed": pytest.approx(speed, abs=0.51)}


@pytest.mark.slow
def test_a_round_that_ends_during_a_pause_moves_the_device_to_the_new_estimate(tmp_path, processes):
    with serving(ModbusServer(Plant())) as server:
        limits = variables(flow={"start": 2}, speed={"start": 900})
        run = Run(tmp_path, processes, "rgf-push", variables=limits, rounds=ENDLESS)
        run.save(agents=run.settings["agents"] | {"south": {"sensor": server.sensor}})
        # South waits for north, whose last reading of round 1 is held back.
        (tmp_path / "plant.py").write_text(PLANT.replace("calls > 20", "calls > 3"))
        run.shut_gate()
        supervisor = run.start()
        run.wait_at_gate()
        run.wait_for_status(lambda status: status.agents["south"].waiting_for == ["north"])
        ask(run.out, "pause")
        run.wait_for_status(lambda status: status.agents["south"].state == "parked")
        early = server.plant.held["flow"]
        run.open_gate()
        run.wait_for_status(lambda status: status.agents["south"].round == 2)
        loaded = load_run(run.file)
        flow, _ = JournaledState(loaded.run, loaded.problem, "south", Journal(run.state("south")), "").rounds.estimate()
        assert abs(flow - early) > 0.02
        wait_until(lambda: abs(server.plant.held["flow"] - flow) < 0.0051, "south to go to its new estimate")
        supervisor.terminate()
        supervisor.finish()


@pytest.mark.slow
def test_a_failed_run_parks(tmp_path, processes, servers):
    run = make_run(tmp_path, processes, servers)
    (tmp_path / "fatal.py").write_text(
        "import os\ndef cost(x):\n    if os.path.exists(__file__ + '.die'): os._exit(9)\n    return 0.0"
    )
    run.save(agents=run.settings["agents"] | {"east": {"sensor": {"type": "python", "function": "fatal.py:cost"}}})
    supervisor = run.start()
    run.wait_for_rounds(2)
    (tmp_path / "fatal.py.die").touch()
    assert "restarts did not help" in supervisor.finish(1)
    assert parked(servers, ["north", "south"])


@pytest.mark.slow
def test_a_device_that_cannot_be_parked_is_named_and_is_parked_by_the_next_start(tmp_path, processes, servers):
    run = make_run(tmp_path, processes, servers)
    supervisor = run.start()
    run.wait_for_rounds(2)
    servers["south"].stop()
    run.wait_for_event("fault", "the sensor of south")
    ask(run.out, "stop")
    assert "error: south: the device could not be parked" in supervisor.finish(1)
    assert parked(servers, ["north", "east"])
    assert not parked(servers, ["south"])

    servers["south"].start()
    supervisor = run.start()
    run.wait_for_rounds(1)
    supervisor.terminate()
    supervisor.finish()
    assert parked(servers)


@pytest.mark.slow
def test_a_hung_function_that_moves_equipment_stops_neither_heartbeats_nor_the_exit(tmp_path, processes):
    run = Run(
        tmp_path, processes, variables={"u": {"lower": -3, "upper": 3, "park": 2}, "v": {"lower": -3, "upper": 3}}
    )
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    supervisor.terminate()
    assert "north: the device could not be parked" in supervisor.finish(1)
    assert run.result()["status"] == "stopped"
    assert "lost" not in {event.kind for event in read_events(run.out)}


@pytest.mark.slow
def test_a_killed_agents_program_does_not_live_on(tmp_path, processes):
    os.mkfifo(tmp_path / "pipe")
    sensor = {"type": "command", "command": ["sh", "-c", "sleep 600 > pipe & wait"]}
    run = Run(tmp_path, processes, network={}, agents={"only": {"sensor": sensor}})
    supervisor = run.start()
    with (tmp_path / "pipe").open() as pipe:
        os.killpg(supervisor.pid, signal.SIGKILL)
        assert pipe.read() == ""  # returns once the program's child has gone


@pytest.mark.slow
@pytest.mark.parametrize("server_type", [HttpServer])
def test_a_secret_that_a_device_quotes_is_in_no_log_and_no_record(tmp_path, processes, servers):
    from aiohttp import web

    secret, plant = "kept-under-the-hat", servers["north"].plant
    run = make_run(tmp_path, processes, servers, {"headers": {"Authorization": {"env": "TOKEN"}}}, rounds=2)
    plant.script = [web.Response(status=401, text=f"{secret} has expired") for _ in range(2)]
    output = run.start(env=os.environ | {"TOKEN": secret}).finish()
    assert servers["north"].requests[-1].headers["Authorization"] == secret
    assert "*** has expired" in output
    assert secret not in output
    assert [path for path, data in contents(tmp_path).items() if secret.encode() in data] == []
