"""What every table of the run file has in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from gradless_schemas.limits import MAX_NAME_LENGTH


class Settings(BaseModel):
    """A table of the run file. A field's docstring is its entry in the reference and the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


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
