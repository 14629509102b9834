"""Serves a simulated SCPI supply and a Modbus meter on loopback, and runs gradless against them."""

import argparse
import asyncio
import random
import signal
import struct
import sys
import tomllib
from pathlib import Path

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOST = "127.0.0.1"
WATCHDOG_SECONDS = 10.0


class Bench:
    """A pump that grows more efficient up to 18 V, and reaches 60 °C at 16 V."""

    def __init__(self):
        self.setpoint, self.is_on = 20.0, False  # as somebody left the supply
        self.switchings = []
        self._watchdog = None

    def volts(self):
        return self.setpoint if self.is_on else 0.0

    def amps(self):
        return self.volts() / 6

    def flow(self):
        joules_per_litre = 40 + 0.25 * (self.volts() - 18) ** 2
        return self.volts() * self.amps() / joules_per_litre

    def temperature(self):
        return 20 + 40 * (self.volts() / 16) ** 2

    def switch(self, on, why=""):
        if on != self.is_on:
            self.is_on = on
            self.switchings.append(f"{'on' if on else 'off'} at {self.setpoint:g} V{why}")

    def feed(self):
        if self._watchdog:
            self._watchdog.cancel()
        self._watchdog = asyncio.get_running_loop().call_later(WATCHDOG_SECONDS, self.switch, False, " by its watchdog")

    def answer(self, line):
        match line.split():
            case ["VOLT", value]:
                self.setpoint = float(value)
            case ["OUTP", state]:
                self.switch(state == "ON")
            case ["SYST:WDOG:RES"]:
                self.feed()
            case [query]:
                readings = {"MEAS:VOLT?": noisy(self.volts()), "MEAS:CURR?": noisy(self.amps())}
                return (readings | {"VOLT?": self.setpoint, "SYST:ERR?": '0,"No error"'})[query]
        return None


def noisy(value):
    return value * random.gauss(1, 0.002)


async def serve_supply(bench, port):
    async def talk(reader, writer):
        async for line in reader:
            if (reply := bench.answer(line.decode())) is not None:
                writer.write(f"{reply}\n".encode())
        writer.close()

    return await asyncio.start_server(talk, HOST, port)


async def serve_meter(bench, port):
    async def access(function, start, address, count, registers, values):
        registers[0:2] = struct.unpack(">2H", struct.pack(">f", noisy(bench.flow())))
        registers[2] = round(10 * noisy(bench.temperature()))

    device = SimDevice(1, [SimData(0, count=3, datatype=DataType.REGISTERS)], action=access)
    server = ModbusTcpServer(device, address=(HOST, port))
    await server.serve_forever(background=True)
    return server


async def main(file, out, probe):
    devices = tomllib.loads(file.read_text(encoding="utf-8"))["agents"]["bench"]["sensor"]["devices"]
    bench = Bench()
    try:
        supply = await serve_supply(bench, int(devices["supply"]["resource"].split("::")[2]))
        meter = await serve_meter(bench, int(devices["meter"]["address"].split(":")[-1]))
    except (OSError, RuntimeError):
        sys.exit(f"a port is taken: give the supply or the meter another in {file}")
    command = ["check", file, "--probe", "bench"] if probe else ["run", file, "--out", out]
    run = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "gradless", *command)
    # The devices must outlive the run, which parks them. Ctrl-C reaches it from the terminal.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: run.terminate())
    status = await run.wait()
    supply.close()
    await meter.shutdown()
    print("The true optimum within the limit is 16 V.")
    print(f"The supply was switched {', then '.join(bench.switchings) or 'neither on nor off'}.")
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=Path(__file__).with_name("run.toml"), help="the run file")
    parser.add_argument("--out", default="runs/supply_and_meter", help="the run's folder")
    parser.add_argument("--probe", action="store_true", help="only commission the rig, with `gradless check --probe`")
    sys.exit(asyncio.run(main(**vars(parser.parse_args()))))
