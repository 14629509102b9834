"""Minimise a sum of costs that only separate machines can measure."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gradless.api.minimize import minimize
    from gradless.api.optimizer import Optimizer
    from gradless.api.result import Result
    from gradless.api.scipy_method import scipy_method
    from gradless.results.history import History, read_history

__all__ = ["History", "Optimizer", "Result", "minimize", "read_history", "scipy_method"]

# Loaded on first use, so that the command line and the agents start without them.
_HOMES = {
    "History": "results.history",
    "Optimizer": "api.optimizer",
    "Result": "api.result",
    "minimize": "api.minimize",
    "read_history": "results.history",
    "scipy_method": "api.scipy_method",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gradless")
    if name == "gest":
        try:
            return import_module("gradless.gest")
        except ImportError as error:
            raise AttributeError(str(error)) from error
    if name not in _HOMES:
        raise AttributeError(f"module 'gradless' has no attribute {name!r}")
    return getattr(import_module(f"gradless.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
