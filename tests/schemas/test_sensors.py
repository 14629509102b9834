import tomllib
from importlib.resources import files

import pytest
from pydantic import TypeAdapter, ValidationError

from gradless_schemas.sensors import SensorSettings

parse = TypeAdapter(SensorSettings).validate_python
TEMPLATES = {path.name.removesuffix(".toml"): path for path in (files("gradless") / "templates/sensors").iterdir()}


def template(type, **changes):
    return tomllib.loads(TEMPLATES[type].read_text()) | changes


def test_every_type_has_a_template():
    assert set(TEMPLATES) == set(TypeAdapter(SensorSettings).json_schema()["discriminator"]["mapping"])


@pytest.mark.parametrize("type", sorted(TEMPLATES))
def test_a_template_holds_with_its_comments_switched_on_and_survives_a_dump(type):
    lines = [
        line.removeprefix("# ") if " = " in line[:16] else line for line in TEMPLATES[type].read_text().splitlines()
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
        ("serial", {"read": {"pattern": "P=.*"}}, "one pair of brackets"),
    ],
)
def test_a_bad_table_names_the_mend(type, changes, message):
    with pytest.raises(ValidationError, match=message):
        parse(template(type, **changes))
