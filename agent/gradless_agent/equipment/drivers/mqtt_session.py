"""One connection to an MQTT broker, through paho, which alone shows the broker's word that nobody heard a message."""

import math
import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Collection
from typing import Any

from gradless_agent.equipment.drivers.base import Fault, NoReply, reason
from gradless_schemas.address import split_address
from gradless_schemas.sensors.mqtt import MqttSettings

_NO_SUBSCRIBERS = 0x10


class Session:
    """paho's thread fills it in, and the sensor's thread waits on it. `on_message` is called with `changed` held."""

    def __init__(self, table: MqttSettings, on_message: Callable[[Any], None]) -> None:
        from paho.mqtt import client as paho
        from paho.mqtt.enums import CallbackAPIVersion

        self._table, self._hear = table, on_message
        self.changed = threading.Condition()
        self._connected = False
        self._lost: str | None = None
        self._answers: dict[int, list[Any]] = {}  # the broker's, by message id
        self._on_subscribed: Callable[[], None] | None = None
        # By default a fresh id, since a second client with the same one throws out the first. No reconnecting behind
        # our back, which would deliver an old setpoint.
        client: Any = paho.Client(
            CallbackAPIVersion.VERSION2,
            table.client_id or f"gradless{secrets.token_hex(7)}",
            protocol=paho.MQTTv5 if table.version == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        self._client = client

    def connect(self, password: str | None, tls: ssl.SSLContext | None) -> None:
        client, table = self._client, self._table
        client.connect_timeout = table.timeout
        if table.username:
            client.username_pw_set(table.username, password)
        if tls:
            client.tls_set_context(tls)
        try:
            client.connect(*split_address(table.address))
        except OSError as error:
            raise Fault(f"cannot connect to the broker at {table.address}: {reason(error)}") from None
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        self._await_broker(lambda: self._connected)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self.changed:
            if reason.is_failure:
                self._lost = f"the broker at {self._table.address} refuses us: {reason}"
            self._connected = True
            self.changed.notify()

    def _on_disconnect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self.changed:
            rival = "; another client may have the same `client_id`" if self._table.client_id else ""
            self._lost = self._lost or f"the connection to the broker at {self._table.address} was lost{rival}"
            self.changed.notify()

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        with self.changed:
            self._hear(message)
            self.changed.notify()

    def _on_subscribe(self, client: Any, data: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        with self.changed:
            if self._on_subscribed:
                self._on_subscribed()
            self._answers[mid] = reasons
            self.changed.notify()

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        with self.changed:
            self._answers[mid] = [reason]
            self.changed.notify()

    def wait(self, condition: Callable[[], object]) -> bool:
        """Whether it came true within the timeout. Raises if the connection is gone."""
        with self.changed:
            met = self.changed.wait_for(lambda: self._lost or condition(), self._table.timeout)
        if self._lost:
            raise Fault(self._lost)
        return bool(met)

    def _await_broker(self, condition: Callable[[], object]) -> None:
        if not self.wait(condition):
            raise NoReply(f"no answer from the broker within the timeout of {self._table.timeout:g} s")

    def _answer(self, mid: int, actions: list[str]) -> int:
        self._await_broker(lambda: mid in self._answers)
        reasons = self._answers.pop(mid)
        for action, answer in zip(actions, reasons, strict=False):
            if answer.is_failure:
                raise Fault(f"the broker refuses to {action}: {answer}")
        return int(reasons[0].value)

    def subscribe(self, topics: Collection[str], on_subscribed: Callable[[], None] | None = None) -> None:
        """Whatever was queued for us has come before `on_subscribed`, and nothing later has."""
        self._on_subscribed = on_subscribed
        mid = self._client.subscribe([(topic, 0) for topic in topics])[1]
        self._answer(mid, [f"subscribe us to {topic}" for topic in topics])

    def publish(self, topic: str, payload: str) -> bool:
        """False if the broker says that nobody listens.

        A broker keeps messages for an absent device with a persistent session, which would get them at any later time.
        So they expire; or, where the version has no expiry, they go with QoS 0, which brokers need not keep.
        """
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        if self._table.version == "5":
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = math.ceil(self._table.timeout)
            message = self._client.publish(topic, payload, qos=1, properties=properties)
        else:
            message = self._client.publish(topic, payload)
        return self._answer(message.mid, [f"publish on {topic}"]) != _NO_SUBSCRIBERS
