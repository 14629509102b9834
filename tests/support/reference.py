"""The tables of keys in docs/reference.md, from the models. Run this file to write them again."""

import inspect
import json
import typing
from pathlib import Path

from pydantic import BaseModel

from gradless_schemas import methods, runfile, space
from gradless_schemas.sensors import calls, common, device_table, lines, modbus, mqtt, opcua, rest, rig

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
MARK = "<!-- What follows is generated: python tests/support/reference.py -->\n"
TAGS = ("type", "name")
# A key stands once, with the class that declares it. Each entry is a title, an opening, and (prefix, class) pairs.
SECTIONS = [
    (
        "Top level",
        "",
        [
            ("", runfile.RunFile),
            ("network.", runfile.Network),
            ("agents.NAME.", runfile.AgentSettings),
            ("security.", runfile.Security),
            ("dashboard.", runfile.Dashboard),
        ],
    ),
    ("Variables", "These belong in `[variables.NAME]`.", [("", space.Variable)]),
    (
        "Constraints",
        'Each `[[constraints]]` has a `type`. A `"linear"` one bounds a weighted sum of variables. A `"ball"` bounds'
        ' their distance from a centre. A `"simplex"` keeps them non-negative, with a fixed total.',
        [("linear: ", space.Linear), ("ball: ", space.Ball), ("simplex: ", space.Simplex)],
    ),
    (
        "Method",
        "`[method]` has a `name`. The paper's method and both baselines take the unmarked keys, except that `d-dps`"
        " has no `probes` and `rgf-push` no `epsilon`.",
        [
            ("auto: ", methods.AutoSettings),
            ("", methods.DescentSettings),
            ("", methods.ProbeSettings),
            ("", methods.SurplusSettings),
            ("dppgd: ", methods.DppgdSettings),
            ("rgf-push: ", methods.RgfPushSettings),
            ("d-dps: ", methods.DDpsSettings),
        ],
    ),
    (
        "Every sensor",
        "`[agents.NAME.sensor]` has a `type`, these keys, and those of its type. SECRET is any password or token.",
        [
            ("", common.SensorTable),
            ("abort.", common.Abort),
            ("outputs.NAME.", common.Limited),
            ("SECRET.", common.Secret),
            ("rig: ", rig.RigSettings),
        ],
    ),
    (
        "Functions",
        "The unmarked keys serve `python`, `http`, `command` and `plugin`.",
        [
            ("", calls.CallTable),
            ("http, command: outputs.NAME.", calls.JsonOutput),
            ("python: ", calls.PythonSettings),
            ("http: ", calls.HttpSettings),
            ("command: ", calls.CommandSettings),
            ("plugin: ", calls.PluginSettings),
            ("builtin: ", calls.BuiltinSettings),
        ],
    ),
    (
        "Every device",
        "These serve all the types below. An output and a `read_back` take the keys of `read`. COMMAND is an entry of"
        " `setup`, `on_connect` or `on_leave`, or the `watchdog`. PLACE is `read` or `write.NAME`.",
        [
            ("", device_table.DeviceTable),
            ("PLACE.", common.Scaled),
            ("write.NAME.", common.Setpoint),
            ("watchdog.", device_table.Watchdog),
        ],
    ),
    (
        "Modbus keys",
        "A COMMAND takes these keys of PLACE too.",
        [
            ("", modbus.ModbusSettings),
            ("PLACE.", modbus.Location),
            ("read.", modbus.ReadRegister),
            ("write.NAME.", modbus.WriteRegister),
            ("COMMAND.", modbus.ModbusAction),
        ],
    ),
    (
        "MQTT keys",
        "",
        [
            ("", mqtt.MqttSettings),
            ("read.", mqtt.Subscription),
            ("write.NAME.", mqtt.Publication),
            ("COMMAND.", mqtt.MqttAction),
        ],
    ),
    (
        "OPC UA keys",
        "",
        [
            ("", opcua.OpcuaSettings),
            ("read.", opcua.ReadNode),
            ("write.NAME.", opcua.WriteNode),
            ("COMMAND.", opcua.OpcuaAction),
        ],
    ),
    (
        "SCPI and serial keys",
        "",
        [
            ("", lines.LineTable),
            ("scpi: ", lines.ScpiSettings),
            ("serial: ", lines.SerialSettings),
            ("read.", lines.Query),
            ("write.NAME.", lines.Command),
            ("COMMAND.", lines.LineCommand),
        ],
    ),
    (
        "REST keys",
        "A COMMAND takes these keys of PLACE too.",
        [
            ("", rest.RestSettings),
            ("PLACE.", rest.HttpRequest),
            ("read.", rest.RestReading),
            ("write.NAME.", rest.RestSetpoint),
        ],
    ),
]


def parts(annotation):
    yield annotation
    if annotation is common.SensorTable:
        yield from typing.get_args(rig.AnySensor.__origin__)
    for part in typing.get_args(annotation):
        yield from parts(part)


def declared(model):
    """Its own fields, less a tag, and those that only narrow a base's to one protocol."""
    bases = [base.model_fields for base in model.__mro__[1:] if issubclass(base, BaseModel) and base is not BaseModel]
    own = {name: model.model_fields[name] for name in inspect.get_annotations(model) if name in model.model_fields}
    return {
        name: field
        for name, field in own.items()
        if name in model.descriptions()
        and not (name in TAGS and typing.get_origin(field.annotation) is typing.Literal)
        and not any(name in base and base[name].default == field.default for base in bases)
    }


def unlisted(model=runfile.RunFile):
    """The classes that declare a key of the run file, and that SECTIONS lacks."""
    listed = {model for _, _, models in SECTIONS for _, model in models}
    found = {base for base in model.__mro__[:-2] if issubclass(base, BaseModel) and declared(base)} - listed
    for field in model.model_fields.values():
        for part in parts(field.annotation):
            if inspect.isclass(part) and not typing.get_origin(part) and issubclass(part, BaseModel):
                found |= unlisted(part)
    return found


def row(prefix, name, field, description):
    scope, _, path = prefix.rpartition(": ")
    choices = [json.dumps(part) for part in parts(field.annotation) if isinstance(part, str | int) and part]
    shown = not field.default_factory and field.default not in (None, [], {}, "")
    default = json.dumps(field.default) if shown and not field.is_required() else None
    values = [f"**`{default}`**"] * bool(default) + [f"`{choice}`" for choice in choices if choice != default]
    meaning = " ".join(description.split()).replace("|", "\\|").replace("*", "\\*")
    key = f"{scope}: " * bool(scope) + f"`{path}{field.alias or name}`"
    return f"| {key} | {'required' if field.is_required() else ', '.join(values)} | {meaning} |\n"


def section(title, opening, models):
    rows = "".join(
        row(prefix, name, field, model.descriptions()[name])
        for prefix, model in models
        for name, field in declared(model).items()
    )
    return (
        f"\n### {title}\n\n" + f"{opening}\n\n" * bool(opening) + f"| Key | Values | Meaning |\n|---|---|---|\n{rows}"
    )


def page():
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "".join(section(*entry) for entry in SECTIONS)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
