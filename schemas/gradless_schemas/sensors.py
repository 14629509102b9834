"""The run file's sensor tables."""

from typing import Any, Literal

from gradless_schemas.settings import Settings


class PythonSettings(Settings):
    """A Python function, called as cost(x, **args)."""

    type: Literal["python"]
    function: str
    args: dict[str, Any] = {}

    def identity(self) -> dict[str, Any]:
        """The settings that define the cost. A run is not resumed once they have changed."""
        return self.model_dump(mode="json", exclude_defaults=True)


SensorSettings = PythonSettings
