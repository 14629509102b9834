"""Serves three simulated pump stations on loopback, and runs gradless against them."""

import argparse
import asyncio
import contextlib
import logging
import random
import signal
import struct
import sys
import tomllib
from pathlib import Path

import asyncua
from asyncua import ua
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOST = "127.0.0.1"


class Station:
    """Its power, in kW, is least at a flow and a speed of its own. It starts parked."""

    def __init__(self, flow, speed):
        self.best = flow, speed
        self.held = {"flow": 1.0, "speed": 500.0}

    def power(self):
        flow, speed = self.held["flow"] - self.best[0], (self.held["speed"] - self.best[1]) / 250
        return 20 + flow**2 + speed**2 + random.gauss(0, 0.1)


async def serve_modbus(station, port):
    async def access(function, start, address, count, registers, values):
        if values:
            station.held |= {"flow": values[0] / 100} if address == 0 else {"speed": values[0]}
        registers[0:2] = round(station.held["flow"] * 100), round(station.held["speed"])
        registers[10:12] = struct.unpack(">2H", struct.pack(">f", station.power()))

    device = SimDevice(1, [SimData(0, count=12, datatype=DataType.REGISTERS)], action=access)
    server = ModbusTcpServer(device, address=(HOST, port))
    await server.serve_forever(background=True)
    return server.shutdown


async def serve_opcua(station, port):
    server = asyncua.Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://{HOST}:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.register_namespace("urn:example:station")

    async def add(name, read):
        node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", 0.0, ua.VariantType.Float)
        server.set_attribute_value_callback(
            node.nodeid, lambda *_: ua.DataValue(ua.Variant(read(), ua.VariantType.Float))
        )
        if name in station.held:
            await node.set_writable()
            server.set_attribute_value_setter(
                node.nodeid, lambda _, __, new: station.held.update({name: new.Value.Value})
            )

    await add("flow", lambda: station.held["flow"])
    await add("speed", lambda: station.held["speed"])
    await add("power", station.power)
    await server.start()
    return server.stop


async def serve_scpi(station, port):
    async def talk(reader, writer):
        async for line in reader:
            word, _, value = line.decode().strip().lower().partition(" ")
            if value:
                station.held[word] = float(value)
            else:
                replies = {"meas:pow": 1000 * station.power(), "syst:err": '0,"No error"'} | station.held
                writer.write(f"{replies[word.removesuffix('?')]}\n".encode())
        writer.close()

    server = await asyncio.start_server(talk, HOST, port)

    async def stop():
        server.close()

    return stop


async def main(file, out):
    sensors = {name: agent["sensor"] for name, agent in tomllib.loads(file.read_text())["agents"].items()}
    plant = {
        "north": (serve_modbus, Station(3, 1000), sensors["north"]["address"].split(":")[-1]),
        "south": (serve_opcua, Station(4, 1700), sensors["south"]["url"].split(":")[-1]),
        "east": (serve_scpi, Station(5, 1500), sensors["east"]["resource"].split("::")[2]),
    }
    async with contextlib.AsyncExitStack() as servers:
        for name, (serve, station, port) in plant.items():
            try:
                servers.push_async_callback(await serve(station, int(port)))
            except (OSError, RuntimeError):
                sys.exit(f"port {port} is taken: give {name} another in {file}")
        run = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "gradless", "run", file, "--out", out)
        # The stations must outlive the run, which parks them. Ctrl-C reaches it from the terminal.
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, lambda: None)
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, run.terminate)
        status = await run.wait()
    print("The true optimum is flow = 4, speed = 1400.")
    for name, (_, station, _) in plant.items():
        print(f"{name} was left at flow = {station.held['flow']:.2f}, speed = {station.held['speed']:.0f}")
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=Path(__file__).with_name("run.toml"), help="the run file")
    parser.add_argument("--out", default="runs/mixed_plant", help="the run's folder")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    sys.exit(asyncio.run(main(**vars(parser.parse_args()))))
