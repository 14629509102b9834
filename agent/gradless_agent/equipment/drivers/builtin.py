"""The `builtin` sensor: a test function, with noise that repeats exactly."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gradless_agent.equipment.drivers.base import Function
from gradless_agent.equipment.drivers.site import Site
from gradless_method.functions import FUNCTIONS, KnownFunction, make_function, stacked
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array
from gradless_schemas.sensors.calls import BuiltinSettings

_NOISE_STREAM = 0x6E6F6973  # keeps the noise apart from the methods' draws, which share the seed


def _make(table: BuiltinSettings, site: Site) -> KnownFunction:
    try:
        return make_function(table.function, table.args, len(site.run.variables))
    except InputError as error:
        raise site.error("args" if table.function in FUNCTIONS else "function", str(error)) from None


class BuiltinFunction(Function[BuiltinSettings]):
    inline = True

    def __init__(self, table: BuiltinSettings, site: Site) -> None:
        super().__init__(table, site)
        self._function = _make(table, site)
        self._agent = list(site.run.agents).index(site.name)

    @classmethod
    def check(cls, table: BuiltinSettings, site: Site) -> None:
        _make(table, site)

    def apply(self, values: Mapping[str, float]) -> None:
        """There is nothing to move: `call` is given the point that the plant holds."""

    def call(self, x: Array, number: int, sample: int) -> float:
        value = self._function.value(x)
        if not self.table.noise:
            return value
        # A generator for each reading, so that one which is taken again after a crash is the same.
        seed = np.random.SeedSequence(self.site.run.seed, spawn_key=(_NOISE_STREAM, self._agent, number, sample))
        return value + self.table.noise * np.random.default_rng(seed).standard_normal()

    @classmethod
    def joined(cls, functions: Sequence[Any]) -> Callable[[Array], Array] | None:
        kind = functions[0].table.function
        if all(isinstance(each, cls) and each.table.function == kind and not each.table.noise for each in functions):
            return stacked([each._function for each in functions]).values
        return None

    def gradient(self, x: Array) -> Array:
        return self._function.gradient(x)


DRIVER = BuiltinFunction
