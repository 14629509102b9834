"""The `python` sensor: a function of the user's."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from gradless_agent.equipment.drivers.base import Function
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors import PythonSettings


class PythonFunction(Function[PythonSettings]):
    def __init__(self, table: PythonSettings, site: Site) -> None:
        super().__init__(table, site)
        self._arguments = table.args | site.secrets("secrets", table.secrets)
        self._cost = self._load("function", table.function)
        if table.gradient:
            self._gradient = self._load("gradient", table.gradient)

    @classmethod
    def check(cls, table: PythonSettings, site: Site) -> None:
        if site.needs_gradient and not table.gradient:
            raise site.error("gradient", 'the method needs a gradient: name its function, as "plant.py:gradient"')
        for key, reference in (("function", table.function), ("gradient", table.gradient or "")):
            if (source := reference.rpartition(":")[0]).endswith(".py"):
                site.file(key, source)

    def _load(self, key: str, reference: str) -> Callable[..., Any]:
        source, _, name = reference.rpartition(":")
        try:
            module = _import(self.site.folder.absolute(), source)
        except (Exception, SystemExit) as error:
            lines = [
                frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(source)
            ]
            place = f"{source}, line {lines[-1]}" if lines else source
            raise self.site.error(key, f"cannot load {place}: {type(error).__name__}: {error}") from None
        try:
            function: Callable[..., Any] = reduce(getattr, name.split("."), module)  # type: ignore[assignment]
        except AttributeError:
            offered = ", ".join(name for name, value in vars(module).items() if inspect.isfunction(value)) or "none"
            raise self.site.error(key, f"{source} has no `{name}`; its functions are: {offered}") from None
        try:
            inspect.signature(function).bind(None, **self._arguments)
        except TypeError as error:
            call = ", ".join(["x", *(f"{argument}=..." for argument in self._arguments)])
            raise self.site.error(key, f"cannot call {name}({call}): {error}") from None
        except ValueError:
            pass  # some compiled functions have no signature
        return function

    # Each call gets a copy of x, which it may change.

    def call(self, x: Array, number: int, sample: int) -> Any:
        return self._cost(x.copy(), **self._arguments)

    def gradient(self, x: Array) -> Any:
        return self._gradient(x.copy(), **self._arguments)


@cache
def _import(folder: Path, source: str) -> ModuleType:
    is_file = source.endswith(".py")
    path = (folder / source).resolve()
    # Last, so that a sibling called signal.py or serial.py shadows nothing that we import later.
    if (home := str(path.parent if is_file else folder)) not in sys.path:
        sys.path.append(home)
    return _import_file(path) if is_file else importlib.import_module(source)


def _import_file(path: Path) -> ModuleType:
    """Under its own name where that finds this very file, so that a sibling who imports it shares it."""
    name = path.stem
    try:
        found = importlib.util.find_spec(name) if name.isidentifier() else None
    except ValueError:
        found = None
    if not (found and found.origin and Path(found.origin).resolve() == path):
        name = f"_gradless_sensor_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


DRIVER = PythonFunction
