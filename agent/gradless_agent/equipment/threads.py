"""Runs a sensor's methods off the event loop, so that one which hangs stops neither heartbeats nor exit."""

import asyncio
import contextlib
import inspect
import threading
import time
from _thread import allocate_lock
from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

# A call this quick is waited for on the spot: a trip through the event loop would cost more than the call.
# It allows for a busy machine, where the worker must first wait for a core.
QUICK_SECONDS = 0.02
# How long a call whose caller was cancelled may go on, before the next one ends it.
GRACE_SECONDS = 5.0


class _Abandoned(BaseException):
    """Raised inside a call that has been given up, so that it cannot wake later and write a stale setpoint."""


@cache
def _sensor_loop() -> asyncio.AbstractEventLoop:
    """Async sensors share a loop of their own, since they too can block."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="sensor loop", daemon=True).start()
    return loop


async def _outcome(awaitable: Awaitable[Any]) -> tuple[Any, BaseException | None]:
    try:
        return await awaitable, None
    except (Exception, SystemExit, KeyboardInterrupt) as error:  # the last two would end the shared loop
        return None, error


class _Worker(threading.Thread):
    """A daemon thread that makes one call at a time. Bare locks hand the work over and back."""

    def __init__(self) -> None:
        super().__init__(name="sensor", daemon=True)
        self.job: tuple[Callable[..., Any], tuple[Any, ...]]
        self.result: Any = None
        self.error: BaseException | None = None
        self.go, self.done = allocate_lock(), allocate_lock()
        self.loop_waits = allocate_lock()  # free only while the event loop's thread waits for the call on the spot
        for lock in (self.go, self.done, self.loop_waits):
            lock.acquire()
        self.waiter: tuple[asyncio.AbstractEventLoop, Callable[[], None]] | None = None
        self._cancel: Callable[[], object] | None = None
        self._abandoned = False
        self.start()

    def run(self) -> None:
        with contextlib.suppress(_Abandoned):
            while not self._abandoned:
                self.go.acquire()
                if self._abandoned:
                    return
                try:
                    function, arguments = self.job
                    self.result, self.error = resolve(function(*arguments)), None
                except BaseException as error:
                    self.result, self.error = None, error
                self.done.release()
                if waiter := self.waiter:
                    with contextlib.suppress(RuntimeError):  # the loop has closed
                        waiter[0].call_soon_threadsafe(waiter[1])

    def begin_job(self, *, wait: bool) -> bool:
        """With `wait` it blocks the event loop's thread for a moment. True if the job has ended meanwhile."""
        if not wait:
            self.go.release()
            return False
        self.loop_waits.release()
        try:
            self.go.release()
            return self.done.acquire(True, QUICK_SECONDS)
        finally:
            self.loop_waits.acquire()

    def wait_for(self, awaitable: Awaitable[Any]) -> Any:
        future = asyncio.run_coroutine_threadsafe(_outcome(awaitable), _sensor_loop())
        self._cancel = future.cancel
        try:
            result, error = future.result()
        finally:
            self._cancel = None
        if error:
            raise error
        return result

    def abandon(self) -> None:
        import ctypes

        self._abandoned = True
        if cancel := self._cancel:
            cancel()
        else:
            ident = ctypes.c_ulong(self.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(_Abandoned))
        if self.go.locked():
            self.go.release()


def resolve(result: Any) -> Any:
    """Inside a call: the result, once it has been awaited if it is awaitable."""
    if type(result) is float or not inspect.isawaitable(result):
        return result
    worker = threading.current_thread()
    assert isinstance(worker, _Worker)
    return worker.wait_for(result)


def while_loop_waits(act: Callable[[], bool]) -> bool:
    """Inside a call: what `act` gives, with the event loop's state to itself. False if the loop has gone on."""
    worker = threading.current_thread()
    if not (isinstance(worker, _Worker) and worker.loop_waits.acquire(blocking=False)):
        return False
    try:
        return act()
    finally:
        worker.loop_waits.release()


_idle: list[_Worker] = []


class Caller:
    """Makes one sensor's calls, strictly in order: a cancelled write never lands after the one that parks."""

    def __init__(self) -> None:
        self._busy: _Worker | None = None
        self._deadline = 0.0
        self.quick = True  # the last call was
        self._was_quick: dict[Callable[..., Any], bool] = {}  # quick writes often alternate with slow reads
        self.gave_up = False  # on the last call, which never returned
        self._woken: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None  # one serves many calls

    async def call(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's result or exception, or TimeoutError."""
        if self._busy:
            await self.drain(GRACE_SECONDS)
        worker = _idle.pop() if _idle else _Worker()
        worker.job = function, arguments
        began = time.monotonic()
        self._busy, self._deadline = worker, began + seconds
        self.gave_up = False
        if worker.begin_job(wait=self._was_quick.get(function, True)):
            self.quick = True
        elif await self._finish(worker, seconds):
            self.quick = self._was_quick[function] = time.monotonic() - began < QUICK_SECONDS
        else:
            self.gave_up = True
            raise TimeoutError
        result, error = worker.result, worker.error
        self._busy = None
        _idle.append(worker)
        if error is None:
            return result
        raise error if isinstance(error, Exception) else RuntimeError(f"the sensor raised {error!r}")

    async def drain(self, seconds: float) -> None:
        """See out a call whose caller was cancelled."""
        if (worker := self._busy) and await self._finish(worker, min(seconds, self._deadline - time.monotonic())):
            self._busy = None
            _idle.append(worker)

    async def _finish(self, worker: _Worker, seconds: float) -> bool:
        """Whether the call ended in time. If not, it is abandoned."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + seconds
        worker.waiter = loop, self._wake
        try:
            while not worker.done.acquire(blocking=False):
                if loop.time() >= deadline:
                    worker.abandon()
                    self._busy = None
                    return False
                if self._timer is None or self._timer.when() > deadline:
                    self.stop_timer()
                    self._timer = loop.call_at(deadline, self._ring)
                self._woken = loop.create_future()
                await self._woken
            return True
        finally:
            worker.waiter = None

    def _ring(self) -> None:
        self._timer = None
        self._wake()

    def _wake(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    def stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
