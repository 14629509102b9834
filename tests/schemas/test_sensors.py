import re
import subprocess
import sys
import tomllib
from importlib.resources import files

import pytest
from pydantic import TypeAdapter, ValidationError

from gradless_schemas.sensors.by_type import SensorSettings

parse = TypeAdapter(SensorSettings).validate_python
TEMPLATES = {path.name.removesuffix(".toml"): path for path in (files("gradless") / "templates/sensors").iterdir()}


def template(type, **changes):
    return tomllib.loads(TEMPLATES[type].read_text()) | changes


def test_every_type_has_a_template():
    assert set(TEMPLATES) == set(TypeAdapter(SensorSettings).json_schema()["discriminator"]["mapping"])


@pytest.mark.parametrize("type", sorted(TEMPLATES))
def test_a_template_holds_with_its_comments_switched_on_and_survives_a_dump(type):
    lines = [
        line.removeprefix("# ") if re.match(r"# [\w.]+ = ", line) else line
        for line in TEMPLATES[type].read_text().splitlines()
    ]
    table = parse(tomllib.loads("\n".join(lines)))
    assert parse(table.model_dump(mode="json", exclude_defaults=True)) == table


def test_identity_holds_what_defines_the_cost_and_no_default():
    sensor = template("modbus", target=60, weight=1, timeout=9, valid=[0, 1], address="other.example:502")
    assert parse(sensor).identity() == {
        "type": "modbus",
        "target": 60,
        "write": {
            "flow": {"register": 0, "format": "int16", "scale": 0.01},
            "speed": {"register": 1, "format": "uint16"},
        },
        "read": {"register": 10, "format": "float32"},
    }
    python = template("python", args={"site": 0}, secrets={"pin": {"env": "PIN"}})
    assert parse(python).identity() == {"type": "python", "function": "plant.py:cost", "args": {"site": 0}}


def test_identity_holds_an_outputs_source_but_no_limit_and_no_fixed_command():
    source = {"register": 12, "format": "int16"}
    limits = {"upper": 80, "abort": {"above": 95}, "unit": "K", "full_range": True}
    table = parse(template("modbus", outputs={"heat": source | limits}, on_leave=[{"coil": 0, "value": False}]))
    assert table.outputs["heat"].identity() == source
    assert table.identity() == parse(template("modbus")).identity()  # the cost does not use it


@pytest.mark.parametrize(
    ("type", "changes", "line"),
    [
        ("modbus", {}, None),
        ("modbus", {"address": None, "port": "socket://server.example:4001"}, "socket://server.example:4001"),
        ("serial", {"port": "/dev/ttyUSB0"}, "/dev/ttyUSB0"),
        ("scpi", {"resource": "ASRL/dev/ttyUSB0::INSTR"}, "/dev/ttyUSB0"),
        ("scpi", {"resource": "GPIB0::5::INSTR"}, "GPIB0::5"),
        ("scpi", {}, None),
        ("mqtt", {}, None),
        ("mqtt", {"client_id": "north"}, "mqtt://north@broker.example:1883"),
    ],
)
def test_a_table_names_the_line_that_it_cannot_share_with_another_agent(type, changes, line):
    assert parse(template(type, **changes)).line() == line


def test_a_table_lists_what_its_machine_needs():
    mqtt = parse(template("mqtt", username="u", password={"file": "pw"}, ca_file="ca", cert_file="c", key_file="k"))
    assert (mqtt.files(), mqtt.secret_files(), mqtt.extra) == (["ca", "c", "k", "pw"], ["pw", "k"], "mqtt")
    python = parse(template("python", gradient="plant.py:slope", include=["a.csv"], secrets={"pin": {"env": "PIN"}}))
    assert (python.files(), python.environment(), python.extra) == (["plant.py", "a.csv"], ["PIN"], None)
    assert parse(template("command", command=["python3", "./plant.py", "-v"])).files() == ["./plant.py"]


@pytest.mark.parametrize(
    ("type", "changes", "message"),
    [
        ("mqtt", {"username": "u", "password": "hunter2"}, "a secret never stands"),
        ("http", {"headers": {"X-Api-Key": "hunter2"}}, "a secret never stands"),
        ("http", {"url": "http://u:hunter2@rig.example"}, "a secret never stands"),
        ("opcua", {"url": "opc.tcp://u:hunter2@plc.example"}, "a secret never stands"),
        ("http", {"url": "rig.example:8001"}, "a whole URL"),
        ("http", {"valid": [2, 1]}, "low less than high"),
        ("http", {"distance": "absolute"}, "needs a `target`"),
        ("http", {"abort": {"above": 1, "below": 2}}, "every reading would abort"),
        ("python", {"function": "plant.py"}, "plant.py:cost"),
        ("modbus", {"port": "/dev/ttyUSB0"}, "either `address`"),
        ("modbus", {"address": None, "port": "/dev/ttyUSB0", "unit": 0}, "writes to every device"),
        ("modbus", {"read": {"register": 65535, "format": "int32"}}, "65535 is the last"),
        ("modbus", {"read": {"register": 0, "format": "int16", "scale": 0}}, "cannot be 0"),
        (
            "modbus",
            {"write": {"a": {"register": 0, "format": "float32"}, "b": {"register": 1, "format": "int16"}}},
            "write.a and write.b both use register 1",
        ),
        ("mqtt", {"read": {"topic": "plant/#"}}, "name one topic"),
        ("mqtt", {"version": "3.1.1"}, "give write.flow a `read_back`"),
        ("opcua", {"read": {"node": "Power"}}, "a node id"),
        ("opcua", {"cert_file": "c"}, "needs all of"),
        ("serial", {"write": {"flow": {"command": "F {value:.1f}"}}}, "`decimals` sets its digits"),
        ("modbus", {"write": {}, "read": None}, "give `write` for what the device sets"),
        ("modbus", {"read": {"register": 1}}, "give the register's `format`"),
        ("modbus", {"read": {"register": 1, "coil": 1}}, "either `register` or `coil`"),
        ("modbus", {"read": {"register": 1, "format": "int32", "scale_register": 2}}, "a register beside those"),
        ("modbus", {"address": None, "port": "socket://server.example"}, "server's port too"),
        ("modbus", {"on_connect": [{"register": 5}]}, r"on_connect\[0\] is a fixed command: give its `value`"),
        ("modbus", {"on_leave": [{"register": 5, "value": -1}]}, "uint16 cannot hold -1"),
        ("modbus", {"watchdog": {"every": 1, "coil": 5, "count_to": 9}}, "a coil cannot hold 9"),
        ("modbus", {"watchdog": {"every": 1, "register": 5}}, "one of `value`, `toggle` and `count_to`"),
        ("modbus", {"watchdog": {"every": 1, "register": 1, "toggle": True}}, "write.speed and watchdog both use"),
        ("scpi", {"watchdog": {"every": 1, "command": "PING", "toggle": True}}, "in place of {value}"),
        ("scpi", {"setup": ["VOLT {value}"]}, "write the number in place of {value}"),
        ("rest", {"write": {"flow": {"path": "/flow"}}}, "either put {value}"),
        ("rest", {"read": {"path": "http://other.example/power"}}, "what follows the device's `url`"),
        ("rest", {"headers": {"Authorization": "hunter2"}}, "a secret never stands"),
        ("http", {"method": "GET"}, 'write type = "rest"'),
        ("python", {"function": None}, "give `function`"),
        ("mqtt", {"write": {"flow": {"topic": "set", "read_back": True}}}, "name where the device reports it"),
        ("serial", {"resets": False, "write": {"a": {"command": "{value}", "initial": 0}}}, "drop one of the two"),
        ("serial", {"read": {"pattern": "P=.*"}}, "one pair of brackets"),
    ],
)
def test_a_bad_table_names_the_mend(type, changes, message):
    with pytest.raises(ValidationError, match=message):
        parse(template(type, **changes))


def test_a_table_loads_no_other_protocols_models():
    code = (
        "import sys; from gradless_schemas.runfile import AgentSettings;"
        "AgentSettings(sensor={'type': 'python', 'function': 'plant.py:cost'}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gradless_schemas.sensors.calls" in loaded
    assert "gradless_schemas.sensors.modbus" not in loaded
