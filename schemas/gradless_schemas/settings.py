"""What every table of the run file has in common."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetJsonSchemaHandler
from pydantic_core import CoreSchema

from gradless_schemas.limits import MAX_NAME_LENGTH


class Settings(BaseModel):
    """A table of the run file. A field's docstring is its entry in the reference and the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def descriptions(cls) -> dict[str, str]:
        """By field. Pydantic can read them too, but would parse the source of every table at every start."""
        tables = [base for base in reversed(cls.__mro__) if issubclass(base, Settings)]
        return {name: text for table in tables for name, text in _docstrings(table).items()}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        described = handler(schema)
        keys = handler.resolve_ref_schema(described)["properties"]
        for name, text in cls.descriptions().items():
            keys[cls.model_fields[name].alias or name]["description"] = text
        return described


@cache
def _docstrings(table: type) -> dict[str, str]:
    """Of the fields that the class itself declares."""
    definition: Any = ast.parse(inspect.getsource(table)).body[0]
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


def _check_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable() or name != name.strip():
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} printable characters, and no space at either end")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
# Strict, so that `true` and "1.5" are errors and not numbers.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
