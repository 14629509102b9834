"""Serves a wind farm on loopback, with NREL's FLORIS for its wakes, and lets gradless steer them."""

import argparse
import asyncio
import functools
import json
import random
import signal
import struct
import sys
import tomllib
from pathlib import Path

import numpy as np

try:
    from floris import FlorisModel
    from floris.optimization.yaw_optimization.yaw_optimizer_sr import YawOptimizationSR
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice
except ImportError as error:
    sys.exit(f'{error}. This example needs: pip install floris ".[modbus]"')

ROTOR = 126.0  # metres across, for FLORIS's default turbine, the NREL 5 MW
PER_ROW = 3
NOISE = 10.0  # kW, the standard deviation of each power meter


class Farm:
    """Rows of turbines, five rotors apart, in a steady wind of 8 m/s that blows nearly along the rows."""

    def __init__(self, turbines):
        self.yaws = [0.0] * turbines
        self.power = functools.cache(self._solve)
        self._model = FlorisModel("defaults")
        self._model.set(
            layout_x=[5 * ROTOR * (turbine % PER_ROW) for turbine in range(turbines)],
            layout_y=[3 * ROTOR * (turbine // PER_ROW) for turbine in range(turbines)],
            wind_directions=[271.0],
            wind_speeds=[8.0],
            turbulence_intensities=[0.06],
        )

    def _solve(self, *yaws):
        """Each turbine's true power, in kW."""
        self._model.set_operation(yaw_angles=np.array([yaws], float))
        self._model.run()
        return self._model.get_turbine_powers()[0] / 1000

    def best_yaws(self, lower, upper):
        """By FLORIS's own serial-refine optimiser, which is given the model itself, with no noise."""
        self._model.reset_operation()
        optimiser = YawOptimizationSR(self._model, minimum_yaw_angle=lower, maximum_yaw_angle=upper)
        return list(optimiser.optimize(print_progress=False)["yaw_angles_opt"][0])


def controller(farm, turbine):
    """One Modbus unit: it takes this turbine's yaw in register 0, and gives its power in 10 and 11."""

    async def access(function, start, address, count, registers, values):
        if values:
            farm.yaws[turbine] = struct.unpack(">h", struct.pack(">H", values[0]))[0] / 100
        elif address == 10:
            power = farm.power(*farm.yaws)[turbine] + random.gauss(0, NOISE)
            registers[10:12] = struct.unpack(">2H", struct.pack(">f", power))

    return SimDevice(turbine + 1, [SimData(0, count=12, datatype=DataType.REGISTERS)], action=access)


def compare(farm, answer, lower, upper):
    settings = {
        "facing the wind": [0.0] * len(farm.yaws),
        "gradless": list(answer),
        "FLORIS's optimiser": farm.best_yaws(lower, upper),
    }
    start = farm.power(*settings["facing the wind"]).sum()
    print(f"\n{'':<20}{'true kW':>9}{'won':>8}{'':>9}   yaw of each turbine, in degrees")
    for name, yaws in settings.items():
        total = farm.power(*yaws).sum()
        angles = " ".join(f"{yaw:5.1f}" for yaw in yaws)
        print(f"{name:<20}{total:9.0f}{total - start:+8.0f}{total / start - 1:+9.1%}   {angles}")


async def main(file, out):
    settings = tomllib.loads(file.read_text("utf-8"))
    farm, yaw = Farm(len(settings["agents"])), settings["variables"]["yaw1"]
    host, port = settings["agents"]["turbine1"]["sensor"]["address"].split(":")
    server = ModbusTcpServer(
        [controller(farm, turbine) for turbine in range(len(farm.yaws))], address=(host, int(port))
    )
    try:
        await server.serve_forever(background=True)
    except (OSError, RuntimeError):
        sys.exit(f"port {port} is taken: give the turbines another in {file}")
    run = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "gradless", "run", file, "--out", out)
    # The farm must outlive the run, which parks it. Ctrl-C reaches the run from the terminal.
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, lambda: None)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, run.terminate)
    status = await run.wait()
    await server.shutdown()
    if status == 0:
        compare(farm, json.loads(Path(out, "result.json").read_bytes())["x"].values(), yaw["lower"], yaw["upper"])
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=Path(__file__).with_name("run.toml"), help="the run file")
    parser.add_argument("--out", default="runs/wind_farm", help="the run's folder")
    sys.exit(asyncio.run(main(**vars(parser.parse_args()))))
