"""The `python` sensor: a function of the user's."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from gradless_agent.equipment.drivers.base import Function
from gradless_agent.equipment.drivers.signatures import absence, call_fault, evident_fault
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors.calls import PythonSettings


class PythonFunction(Function[PythonSettings]):
    def __init__(self, table: PythonSettings, site: Site) -> None:
        super().__init__(table, site)
        self._arguments = table.args | site.secrets("secrets", table.secrets)
        self._functions = {key: self._load(key, reference) for key, reference in table.references().items()}

    @classmethod
    def check(cls, table: PythonSettings, site: Site) -> None:
        if site.needs_gradient and table.function and not table.gradient:
            raise site.error("gradient", 'the method needs a gradient: name its function, as "plant.py:gradient"')
        for key, reference in table.references().items():
            source, _, name = reference.rpartition(":")
            keywords = [*table.args, *table.secrets]
            if source.endswith(".py") and (fault := evident_fault(site.file(key, source), source, name, keywords)):
                raise site.error(key, fault)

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
            offered = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            raise self.site.error(key, absence(source, name, offered)) from None
        try:
            fault = call_fault(inspect.signature(function), name, self._arguments)
        except TypeError as error:
            fault = f"cannot call {name}: {error}"
        except ValueError:
            fault = None  # some compiled functions have no signature
        if fault:
            raise self.site.error(key, fault)
        return function

    def apply(self, values: Mapping[str, float]) -> Any:
        return self._functions["apply"](dict(values), **self._arguments)

    # Each call gets a copy of x, which it may change.

    def call(self, x: Array, number: int, sample: int) -> Any:
        return self._functions["function"](x.copy(), **self._arguments)

    def gradient(self, x: Array) -> Any:
        return self._functions["gradient"](x.copy(), **self._arguments)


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
