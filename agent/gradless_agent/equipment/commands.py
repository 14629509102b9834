"""A rig's fixed commands: `on_connect` enables its devices, and `on_leave` disables them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from gradless_agent.equipment.connection import SensorConnection, connect_all
from gradless_agent.equipment.drivers.base import Device
from gradless_agent.equipment.errors import SensorError
from gradless_agent.equipment.retries import Retries


class Commands:
    def __init__(self, connections: Sequence[SensorConnection], retries: Retries) -> None:
        devices = [connection for connection in connections if isinstance(connection.sensor, Device)]
        self._enabling = [device for device in devices if device.sensor.table.on_connect]
        self._disabling = [device for device in reversed(devices) if device.sensor.table.on_leave]
        self.switches = [device for device in self._enabling if not _only_reads(device)]
        self._retries = retries
        self._enabled: dict[SensorConnection, int] = {}  # each with its count of losses at the time
        self._disabled: set[SensorConnection] = set()

    def _is_enabled(self, device: SensorConnection) -> bool:
        return self._enabled.get(device) == device.losses

    @property
    def switch_due(self) -> bool:
        """Whether `enable` may switch something on, which needs a safe setpoint first."""
        return not all(map(self._is_enabled, self.switches))

    async def enable(self) -> None:
        """On the first connection, after a loss and after `disable`."""
        self._disabled.clear()
        await self._enable(self._enabling)

    async def enable_meters(self) -> None:
        await self._enable([device for device in self._enabling if _only_reads(device)])

    async def _enable(self, devices: Sequence[SensorConnection]) -> None:
        for device in devices:
            if not self._is_enabled(device):
                losses = device.losses
                await _send(device, device.sensor.table.on_connect)
                self._enabled[device] = losses

    async def disable(self) -> None:
        """Every command is tried, whichever fail. Raises the first SensorError."""
        errors: list[SensorError] = []
        for device in self._disabling:
            if device in self._disabled:
                continue
            self._enabled.pop(device, None)
            failures = len(errors)
            for action in device.sensor.table.on_leave:
                try:
                    # One retry finds a connection that had gone stale. More would hold up the other devices.
                    await self._retries.run(partial(_send, device, [action]), most=1)
                except SensorError as error:
                    errors.append(error)
            if len(errors) == failures:
                self._disabled.add(device)
        if errors:
            raise SensorError(f"`on_leave` could not be sent: {errors[0]}")


def _only_reads(device: SensorConnection) -> bool:
    table = device.sensor.table
    return bool(table.sources()) and not (table.write or table.on_leave)


async def _send(device: SensorConnection, actions: Sequence[Any]) -> None:
    assert isinstance(device.sensor, Device)
    await connect_all([device])
    for action in actions:
        await device.call(device.sensor.send, action)
