"""One connection for all the devices of an agent that are on one line."""

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from gradless_agent.equipment.drivers.site import Site


class Line(ABC):
    """Open while any device is attached. A device holds it for a whole exchange, so exchanges never interleave."""

    def __init__(self, name: str, settings: object = None) -> None:
        self.name, self.settings = name, settings
        self.openings = 0
        self._handle: Any = None
        self._devices: set[int] = set()
        self._lock = threading.RLock()

    @abstractmethod
    def _open(self, timeout: float) -> Any:
        """A handle that has `close`, or a Fault."""

    def attach(self, device: object, timeout: float) -> None:
        with self.held(timeout):
            self._devices.add(id(device))

    def detach(self, device: object) -> None:
        with self._lock:
            self._devices.discard(id(device))
            if not self._devices:
                self.drop()

    def drop(self) -> None:
        """Close it under all its devices. The next exchange opens it again."""
        with self._lock:
            handle, self._handle = self._handle, None
            if handle is not None:
                with contextlib.suppress(Exception):  # it may be gone already
                    handle.close()

    @contextlib.contextmanager
    def held(self, timeout: float) -> Iterator[Any]:
        with self._lock:
            if self._handle is None:
                self._handle = self._open(timeout)
                self.openings += 1
            yield self._handle


Kind = TypeVar("Kind", bound=Line)
_lines: WeakValueDictionary[object, Any] = WeakValueDictionary()


def share(line: Kind, site: Site, place: str | None = None) -> Kind:
    """This line, or the agent's earlier one to the same place. `place` is its name, unless that is an alias."""
    shared: Kind = _lines.setdefault((id(site.run), site.name, type(line), place or line.name), line)
    if shared.settings != line.settings:
        raise site.error("", f"another device uses {line.name} at {shared.settings}, and this one at {line.settings}")
    return shared
