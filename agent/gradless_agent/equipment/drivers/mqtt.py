"""The `mqtt` sensor. It uses paho directly, which alone shows the broker's word that nobody heard a setpoint."""

import secrets
import socket
import threading
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, reason
from gradless_agent.equipment.drivers.replies import fill, parse_json, pick
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.address import split_address
from gradless_schemas.sensors import MqttSettings
from gradless_schemas.sensors.mqtt import Subscription

_NO_SUBSCRIBERS = 0x10


class _Session:
    """One connection. paho's thread fills it in, and the sensor's thread waits on it."""

    def __init__(self, client: Any, table: MqttSettings) -> None:
        self.client, self._table = client, table
        self.connected = False
        self.latest: dict[str, bytes] = {}  # by topic
        self._lost: str | None = None
        self._answers: dict[int, Any] = {}  # the broker's, by message id
        self._changed = threading.Condition()
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_answer

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            if reason.is_failure:
                self._lost = f"the broker at {self._table.address} refuses us: {reason}"
            self.connected = True
            self._changed.notify()

    def _on_disconnect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            self._lost = self._lost or f"the connection to the broker at {self._table.address} was lost"
            self._changed.notify()

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        if not message.retain:  # a retained message is as old as the device's last word, however long ago
            with self._changed:
                self.latest[message.topic] = message.payload
                self._changed.notify()

    def _on_subscribe(self, client: Any, data: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        with self._changed:
            # Whatever was queued for us has come before this answer.
            self.latest.pop(self._table.read.topic, None)
            self._on_answer(client, data, mid, reasons[0], properties)

    def _on_answer(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        with self._changed:
            self._answers[mid] = reason
            self._changed.notify()

    def wait(self, condition: Callable[[], object], lack: str) -> None:
        with self._changed:
            met = self._changed.wait_for(lambda: self._lost or condition(), self._table.timeout)
        if self._lost or not met:
            raise Fault(self._lost or f"{lack} within the timeout of {self._table.timeout:g} s")

    def _answer(self, mid: int, action: str) -> Any:
        self.wait(lambda: mid in self._answers, "no answer from the broker")
        if (reason := self._answers.pop(mid)).is_failure:
            raise Fault(f"the broker refuses to {action}: {reason}")
        return reason

    def subscribe(self, topic: str) -> None:
        self._answer(self.client.subscribe(topic)[1], f"subscribe us to {topic}")

    def publish(self, topic: str, payload: str) -> None:
        if self._answer(self.client.publish(topic, payload, qos=1).mid, f"publish on {topic}").value == _NO_SUBSCRIBERS:
            raise Fault(f"nobody listens on {topic}: the device is not connected to the broker")


class MqttDevice(Device[MqttSettings]):
    libraries = ("paho",)

    def __init__(self, table: MqttSettings, site: Site) -> None:
        super().__init__(table, site)
        self._password = site.secret("password", table.password) if table.password else None
        uses_tls = table.tls or table.ca_file or table.cert_file
        self._tls = site.tls(table.ca_file, table.cert_file, table.key_file) if uses_tls else None
        self._session: _Session
        self._client: Any = None
        self._reply_owed = False

    @classmethod
    def wire(cls, table: MqttSettings, site: Site) -> dict[str, Wiring]:
        for name, setpoint in table.write.items():
            if setpoint.topic == table.read.topic:
                raise site.error(
                    "read.topic", f"this is the topic of write.{name}: name the one that the device reports on"
                )
        return {
            name: Wiring(topic, decimals=topic.decimals, read_back=topic.read_back, confirm=bool(topic.read_back))
            for name, topic in table.write.items()
        }

    @property
    def scaling(self) -> Subscription:
        return self.table.read

    def open(self) -> None:
        from paho.mqtt import client as paho
        from paho.mqtt.enums import CallbackAPIVersion

        table = self.table
        # A fresh id, since a second client with the same one throws out the first. No reconnecting behind our back,
        # which would deliver an old setpoint.
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            f"gradless{secrets.token_hex(7)}",
            protocol=paho.MQTTv5 if table.version == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.connect_timeout = table.timeout
        if table.username:
            client.username_pw_set(table.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        session = self._session = _Session(client, table)
        try:
            client.connect(*split_address(table.address))
        except OSError as error:
            raise Fault(f"cannot connect to the broker at {table.address}: {reason(error)}") from None
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        client.loop_start()
        session.wait(lambda: session.connected, "no answer from the broker")
        for topic in {setpoint.read_back.topic for setpoint in table.write.values() if setpoint.read_back}:
            session.subscribe(topic)
        if self._reply_owed:
            # The device answers in order, so ask once more and discard all that comes.
            self._fresh_payload()
            time.sleep(table.timeout)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()
            client.loop_stop()

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            setpoint = self.table.write[name]
            if setpoint.read_back:
                self._session.latest.pop(setpoint.read_back.topic, None)
            self._session.publish(setpoint.topic, fill(setpoint.payload, number, setpoint.decimals))

    def _fresh_payload(self) -> bytes:
        session, topic = self._session, self.table.read.topic
        session.subscribe(topic)
        if request := self.table.request:
            session.publish(request.topic, request.payload)
            self._reply_owed = True
        session.wait(lambda: topic in session.latest, f"no new message on {topic}")
        self._reply_owed = False
        return session.latest[topic]

    def read(self) -> Any:
        return _number(self._fresh_payload(), self.table.read)

    def read_back(self, names: Collection[str]) -> dict[str, Any]:
        """What the device has reported since the last write."""
        self._session.wait(lambda: True, "")  # raises if the connection is gone
        latest = dict(self._session.latest)
        sources = {name: source for name in names if (source := self.table.write[name].read_back)}
        return {
            name: _number(latest[source.topic], source) for name, source in sources.items() if source.topic in latest
        }


def _number(payload: bytes, source: Subscription) -> Any:
    if not payload:
        raise BadReading(f"the value on {source.topic} was cleared")
    return pick(parse_json(payload), source.field)


DRIVER = MqttDevice
