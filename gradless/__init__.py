"""Minimise a sum of costs that only separate machines can measure."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gradless.api.minimize import minimize
    from gradless.api.result import Result
    from gradless.results.history import History, read_history

__all__ = ["History", "Result", "minimize", "read_history"]

# Loaded on first use, so that the command line and the agents start without them.
_HOMES = {
    "History": "results.history",
    "Result": "api.result",
    "minimize": "api.minimize",
    "read_history": "results.history",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gradless")
    if name not in _HOMES:
        raise AttributeError(f"module 'gradless' has no attribute {name!r}")
    return getattr(import_module(f"gradless.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
