"""An agent's sensor table. Only its own type's models are loaded, since all of them would slow every start."""

import contextlib
from functools import cache
from importlib import import_module
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema

from gradless_schemas.sensors.common import SensorTable

# By type: the module of its table, whose class is named after the type.
_MODULES = {
    **dict.fromkeys(("python", "builtin", "http", "command", "plugin"), "calls"),
    **dict.fromkeys(("scpi", "serial"), "lines"),
    **{name: name for name in ("modbus", "mqtt", "opcua", "rest")},
}


def every_table() -> Any:
    """The union of all types' tables."""
    return import_module("gradless_schemas.sensors.rig").AnySensor


@cache
def _any_table() -> TypeAdapter[SensorTable]:
    return TypeAdapter(every_table())


def _validate(table: Any) -> SensorTable:
    kind = table.get("type") if isinstance(table, dict) else None
    if isinstance(kind, str) and kind in _MODULES:
        module = import_module(f"gradless_schemas.sensors.{_MODULES[kind]}")
        model: type[SensorTable] = getattr(module, f"{kind.capitalize()}Settings")
        with contextlib.suppress(ValidationError):  # the union words the errors, with the type in their place
            return model.model_validate(table)
    return _any_table().validate_python(table)


class _ByType:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(_validate)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(_any_table().core_schema)


SensorSettings = Annotated[SensorTable, _ByType()]
