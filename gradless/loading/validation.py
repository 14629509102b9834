"""Checks a run file's content, and words pydantic's complaints for people."""

import typing
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from pydantic import BaseModel, ValidationError

from gradless.loading.consistency import inconsistencies
from gradless_schemas import limits
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.by_type import every_table
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.suggest import unknown

_MOST_COMPLAINTS = 10
_COUNTS = {"agents": limits.MAX_AGENTS, "variables": limits.MAX_VARIABLES, "constraints": limits.MAX_CONSTRAINTS}
_TOP_KEYS = ("seed", "measurements", "rounds", "goal", "plant", "deadline", "pace")
_WORDS = {
    "missing": "missing: add it",
    "float_type": "must be a number, with no quotes",
    "int_type": "must be a whole number, with no quotes or decimal point",
    "string_type": "must be text in quotes",
    "finite_number": "must be a finite number. For no limit, leave it out",
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false, with no quotes"),
    **dict.fromkeys(("list_type", "tuple_type"), "must be a list, in [ ]"),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "must be a table"),
}


def validate_run(document: Mapping[str, Any]) -> RunFile:
    """Raises InputError, with one line for each fault."""
    for key, most in _COUNTS.items():
        if isinstance(document.get(key), dict | list) and len(document[key]) > most:
            raise InputError(f"{key}: there are {len(document[key]):,}, and the limit is {most:,}")
    if isinstance(document.get("method"), dict):
        document = {**document, "method": {"name": "auto"} | document["method"]}
    try:
        run = RunFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key comes first: it is the cause of the key that is then missing.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        complaints = [_describe(fault) for fault in faults[: _MOST_COMPLAINTS + 1]]
    else:
        complaints = list(islice(inconsistencies(run), _MOST_COMPLAINTS + 1))
        if not complaints:
            return run
    raise InputError("\n".join(complaints[:_MOST_COMPLAINTS] + ["and more"] * (len(complaints) > _MOST_COMPLAINTS)))


def _describe(fault: Mapping[str, Any]) -> str:
    """A faulty value is not repeated, since it may be a secret."""
    field, table = _follow(fault["loc"])
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden" and table and fault["loc"][-1] in _TOP_KEYS:
        text = f'there is no key "{fault["loc"][-1]}". It belongs at the top of the file, before any [table]'
    elif kind == "extra_forbidden" and table:
        text = unknown("key", str(fault["loc"][-1]), _keys(table))
    elif kind == "union_tag_invalid":
        key = context["discriminator"].strip("'")
        field, text = f"{field}.{key}", unknown(key, str(context["tag"]), _unquote(context["expected_tags"]))
    elif kind == "union_tag_not_found":
        field, text = f"{field}.{context['discriminator'][1:-1]}", _WORDS["missing"]
    elif kind == "literal_error" and isinstance(fault["input"], str):
        text = unknown("choice", fault["input"], _unquote(context["expected"]))
    else:
        text = _WORDS.get(kind) or fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{field}: {text}"


def _unquote(choices: str) -> list[str]:
    return [choice.strip("'") for choice in choices.replace(" or ", ", ").split(", ")]


def _keys(table: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def _options(annotation: Any) -> Iterator[Any]:
    """The plain types in an annotation, through unions and Annotated."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        yield from _options(typing.get_args(annotation)[0])
    elif origin in (typing.Union, type(int | str)):
        for argument in typing.get_args(annotation):
            yield from _options(argument)
    elif annotation is SensorTable:
        yield from _options(every_table())
    elif annotation is not type(None):
        yield annotation


def _follow(location: Sequence[str | int]) -> tuple[str, type[BaseModel] | None]:
    """The field as the file writes it, without the union members that pydantic names, and the table it is in."""
    field, table = "", None
    options: list[Any] = [RunFile]
    for part in location:
        if len(options) > 1:
            options = [option for option in options if _is_called(option, str(part))][:1]
            continue
        if part == "[key]":
            continue
        field += f"[{part}]" if isinstance(part, int) else f".{part if part.isprintable() else ascii(part)}"
        current = options[0] if options else None
        if isinstance(current, type) and issubclass(current, BaseModel):
            table = current
            options = list(_options(_keys(current).get(str(part))))
        else:
            options = list(_options((typing.get_args(current) or [None])[-1]))
    return field.removeprefix("."), table


def _is_called(option: Any, label: str) -> bool:
    if not (isinstance(option, type) and issubclass(option, BaseModel)):
        return False
    tags = [tag for key in ("type", "name") for tag in typing.get_args(_keys(option).get(key))]
    return label in tags or option.__name__ in label
