"""The `mqtt` sensor."""

import logging
import math
import secrets
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, NoReply, Reading
from gradless_agent.equipment.drivers.mqtt_session import Session
from gradless_agent.equipment.drivers.replies import MissingField, attempt, fill, parse_json, pick, to_reading
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.mqtt import MqttAction, MqttSettings, Subscription

log = logging.getLogger("gradless.sensor")
_named_clients: WeakValueDictionary[object, Any] = WeakValueDictionary()


def _number(payload: bytes, source: Subscription) -> float:
    if not payload:
        raise BadReading(f"the value on {source.topic} was cleared")
    return to_reading(pick(parse_json(payload), source.field))


def _is_about_another(reading: Reading) -> bool:
    """One topic may carry each of a device's numbers in a message of its own."""
    return isinstance(reading, MissingField) and reading.is_table


class MqttDevice(Device[MqttSettings]):
    libraries = ("paho",)

    def __init__(self, table: MqttSettings, site: Site) -> None:
        super().__init__(table, site)
        if table.line() and _named_clients.setdefault((id(site.run), site.name, table.line()), self) is not self:
            raise site.error("client_id", "another device has this one too, and each would throw the other out")
        self._password = site.secret("password", table.password) if table.password else None
        uses_tls = table.tls or table.ca_file or table.cert_file
        self._tls = site.tls(table.ca_file, table.cert_file, table.key_file) if uses_tls else None
        self._sources: list[Subscription] = list(table.sources().values())
        self._reports = {name: setpoint.read_back for name, setpoint in table.write.items() if setpoint.read_back}
        self._session: Session
        self._is_open = self._is_subscribed = self._has_connected = self._reply_owed = False
        self._readings: dict[Subscription, Reading] = {}
        # What the device said of each setpoint while we listened, and what the broker has kept from earlier.
        self._reported: dict[str, Reading] = {}
        self._retained: dict[str, Reading] = {}
        self._written: set[str] = set()  # on this connection
        self.patience += 6 * table.timeout

    @classmethod
    def wire(cls, table: MqttSettings, site: Site) -> dict[str, Wiring]:
        ours = {action.topic: "a fixed command" for action in table.actions()}
        ours |= {setpoint.topic: f"write.{name}" for name, setpoint in table.write.items()}
        reports = {f"write.{name}.read_back": point.read_back for name, point in table.write.items() if point.read_back}
        for key, source in (table.sources() | reports).items():
            if source.topic in ours:
                raise site.error(
                    f"{key}.topic",
                    f"this is the topic of {ours[source.topic]}: name the one that the device reports on",
                )
        return {
            name: Wiring(
                point, decimals=point.decimals, read_back=point.read_back or None, confirm=bool(point.read_back)
            )
            for name, point in table.write.items()
        }

    def _hear(self, message: Any) -> None:
        # A retained message is as old as the device's last word, however long ago.
        for source in self._sources:
            is_news = not message.retain or (source.on_change and not self._is_subscribed)
            if source.topic == message.topic and is_news:
                reading = attempt(_number, message.payload, source)
                if source not in self._readings or not _is_about_another(reading):
                    self._readings[source] = reading
        for name, report in self._reports.items():
            if report.topic != message.topic or _is_about_another(held := attempt(_number, message.payload, report)):
                continue
            if not message.retain:
                self._reported[name] = held
                continue
            if not self._is_subscribed and held not in (self._retained.get(name), self._reported.get(name)):
                self._reported.pop(name, None)  # it has moved while we were away
            self._retained[name] = held

    def _connect(self) -> None:
        self._is_subscribed = False
        self._written.clear()
        self._readings.clear()
        self._session, self._is_open = Session(self.table, self._hear), True
        self._session.connect(self._password, self._tls)

    def open(self) -> None:
        self._connect()
        if not self._has_connected:
            self._check_that_losses_show()
        standing = [*self._reports.values(), *(source for source in self._sources if source.on_change)]
        if topics := {source.topic for source in standing}:
            self._session.subscribe(topics)
            self._session.subscribe(topics)  # what is retained follows the first answer, so it precedes this one
        self._is_subscribed = True
        if not self._has_connected:
            # A device that retains nothing may yet report by itself where a ramp starts.
            ramped = {name for name in self._reports if self.site.run.variables[name].max_step}
            self._session.wait(lambda: ramped <= self._reported.keys() | self._retained.keys())
        self._has_connected = True

    def _check_that_losses_show(self) -> None:
        """A broker need not say that nobody listens, and never does while some client listens to every topic."""
        names = [name for name, setpoint in self.table.write.items() if setpoint.read_back is None]
        if not names:
            return
        try:
            is_heard = self._session.publish(f"gradless/unheard/{secrets.token_hex(8)}", "0")
        except NoReply:
            raise
        except Fault as refusal:  # some brokers answer a forbidden topic by hanging up
            log.warning(
                "agent %s cannot test whether its broker tells of lost setpoints (%s): give write.%s a `read_back`",
                *(self.site.name, refusal, names[0]),
            )
            self.close()
            self._connect()
            return
        if is_heard:
            raise Fault(
                f"the broker at {self.table.address} does not tell when nobody takes a setpoint (it never does while a "
                f"client subscribes to #): give write.{names[0]} a `read_back`, or read_back = false to go on unchecked"
            )

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._session.close()

    def _publish(self, topic: str, payload: str) -> None:
        if not self._session.publish(topic, payload):
            raise Fault(f"nobody listens on {topic}: the device is not connected to the broker")

    def send(self, action: MqttAction) -> None:
        self._publish(action.topic, action.payload)

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            setpoint = self.table.write[name]
            self._written.add(name)
            self._publish(setpoint.topic, fill(setpoint.payload, number, setpoint.decimals))
        for name, number in numbers.items():
            self._explain_silence(name, number)

    def _explain_silence(self, name: str, number: float) -> None:
        """A device that reports only changes says nothing when it is sent the value that it holds."""
        setpoint, report, retained = self.table.write[name], self._reports.get(name), self._retained.get(name)
        if not report or report.on_change or not isinstance(retained, float):
            return
        value = number * setpoint.scale + setpoint.offset
        repeats = math.isclose(retained * report.scale + report.offset, value, rel_tol=1e-6)
        if repeats and not self._session.wait(lambda: name in self._reported):
            raise Fault(
                f"the setpoint did not take: {name} was set to {value:.9g}, but is not reported back. The broker "
                "retains that value from earlier; if the device reports only changes, give `read_back` on_change = true"
            )

    def read_all(self, sources: Sequence[Subscription]) -> list[Reading]:
        if self._reply_owed:
            # The device answers in order, so ask once more and discard all that comes.
            self._await_readings(sources)
            time.sleep(self.table.timeout)
        return self._await_readings(sources)

    def _forget_readings(self) -> None:
        for source in self._sources:
            if not source.on_change:
                self._readings.pop(source, None)

    def _await_readings(self, sources: Sequence[Subscription]) -> list[Reading]:
        self._session.subscribe({source.topic for source in sources}, self._forget_readings)
        if self.table.request:
            self.send(self.table.request)
            self._reply_owed = True
        readings = self._readings
        self._session.wait(lambda: all(s in readings and not _is_about_another(readings[s]) for s in sources))
        with self._session.changed:
            readings = dict(readings)
        lack = "no new message on {} within the timeout of " + f"{self.table.timeout:g} s"
        if not any(source in readings for source in sources):
            raise NoReply(lack.format(sources[0].topic))
        self._reply_owed = self._reply_owed and not all(source in readings for source in sources)
        # Those that came are given, since one of them may be past its `abort`.
        return [readings.get(source, BadReading(lack.format(source.topic))) for source in sources]

    def read_back(self, names: Collection[str]) -> dict[str, Any]:
        """The device's latest report. A retained one tells where a ramp starts, and confirms no write."""
        self._session.wait(lambda: True)  # raises if the connection is gone
        with self._session.changed:
            trusted = {
                name: held
                for name, held in self._retained.items()
                if name not in self._written or self._reports[name].on_change
            }
            latest = trusted | self._reported
        return {name: latest[name] for name in names if isinstance(latest.get(name), float)}


DRIVER = MqttDevice
