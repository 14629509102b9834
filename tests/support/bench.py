"""A rig of two protocols: a SCPI supply that sets the flow, and a Modbus meter that reads the plant."""

import contextlib
from itertools import groupby

from support.devices import LineServer, ModbusServer
from support.plants import Plant, serving

FLOW = {"flow": {"lower": 0, "upper": 10, "start": 4, "max_step": 1, "park": 2}}


class Bench:
    """The supply was left at 5. The meter's `heat` is the flow, and its `power` is least at a flow of 3."""

    def __init__(self, plant):
        self.plant, self.supply, self.meter = plant, LineServer(plant), ModbusServer(plant)
        self.supply.replies |= dict.fromkeys(["REMOTE", "OUTP ON", "OUTP OFF", "FEED"]) | {"VOLT?": 2}
        self.devices = {
            "supply": {
                "type": "scpi",
                "resource": self.supply.sensor["resource"],
                "write": {"flow": {"command": "FLOW {value}", "decimals": 2, "read_back": {"query": "FLOW?"}}},
                "outputs": {"volts": {"query": "VOLT?", "unit": "V"}},
                "setup": ["REMOTE"],
                "on_connect": ["OUTP ON"],
                "on_leave": ["OUTP OFF"],
                "watchdog": {"every": 0.05, "command": "FEED"},
            },
            "meter": {
                "type": "modbus",
                "address": self.meter.sensor["address"],
                "outputs": {
                    "power": {"register": 10, "format": "float32", "abort": {"above": 95}},
                    "heat": {"register": 0, "format": "int16", "scale": 0.01, "unit": "°C"},
                },
            },
        }
        self.sensor = {"type": "rig", "cost": "volts * power", "retries": 1, "devices": self.devices}

    @property
    def feeds(self):
        return self.supply.lines.count("FEED")

    def events(self):
        """The setpoints and switchings that the supply has had, with no repeats."""
        lines = [line.split() for line in self.supply.lines[:] if " " in line]
        return [event for event, _ in groupby(float(value) if word == "FLOW" else value for word, value in lines)]

    def switchings(self):
        """Each with the setpoint at that moment."""
        events = self.events()
        return [(event, events[index - 1]) for index, event in enumerate(events) if event in ("ON", "OFF")]


@contextlib.contextmanager
def open_bench():
    bench = Bench(Plant(at=(5, 1000)))
    with serving(bench.supply), serving(bench.meter):
        yield bench
