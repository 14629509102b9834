"""A plant behind mosquitto, and one behind an OPC UA server."""

import contextlib
import json
import os
import pwd
import queue
import shutil
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from support.devices import Server
from support.plants import Late
from support.processes import free_port, wait_until


def find_mosquitto():
    found = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the system package mosquitto")
    return found


def make_certificate(folder, name, host="127.0.0.1"):
    """Self-signed, as NAME.pem and NAME-key.pem."""
    import datetime
    import ipaddress

    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(65537, 2048)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.IPAddress(ipaddress.ip_address(host)), x509.UniformResourceIdentifier(f"urn:example:{name}")]
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
    )
    certificate = builder.add_extension(x509.SubjectAlternativeName(names), critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}-key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


class MqttServer:
    """mosquitto, and a device that answers on plant/ask and reports each setpoint. `locked` adds a second port."""

    def __init__(self, plant, folder, locked=""):
        self.plant, self.port, self.locked_port = plant, free_port(), free_port()
        self._program, self._config = find_mosquitto(), folder / "mosquitto.conf"
        self._config.write_text(
            f"user {pwd.getpwuid(os.getuid()).pw_name}\nper_listener_settings true\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            + (f"listener {self.locked_port} 127.0.0.1\n{locked}" if locked else "")
        )
        self._broker = self.device = self._withheld = None
        self.report = lambda name, value: self.device.publish(f"plant/{name}", value)  # of each setpoint that it gets

    @property
    def sensor(self):
        return {
            "type": "mqtt",
            "address": f"127.0.0.1:{self.port}",
            "write": {name: {"topic": f"plant/{name}/set"} for name in self.plant.held},
            "read": {"topic": "plant/power", "field": "data.watts"},
            "request": {"topic": "plant/ask"},
        }

    def _listens(self):
        assert self._broker.poll() is None, "mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        self._broker = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listens, "mosquitto")
        self.connect_device()
        return self

    def connect_device(self):
        from paho.mqtt import client as paho

        subscribed = threading.Event()
        self.device = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.device.on_message = lambda client, data, message: self._hear(client, message)
        self.device.on_subscribe = lambda *arguments: subscribed.set()
        self.device.connect("127.0.0.1", self.port)
        self.device.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.device.subscribe([("plant/+/set", 0), ("plant/ask", 0)])
        self.device.loop_start()
        assert subscribed.wait(60)

    def _hear(self, client, message):
        name = message.topic.split("/")[1]
        if name != "ask":
            self.plant.set(name, float(message.payload))
            self.report(name, self.plant.held[name])
            return
        reading = self.plant.read()
        if isinstance(reading, Late):
            self._withheld = reading.value
        elif self._withheld is None:
            client.publish("plant/power", self.payload(reading))
        else:
            client.publish("plant/power", self.payload(self._withheld))
            self._withheld = None
            threading.Timer(0.02, client.publish, ["plant/power", self.payload(reading)]).start()

    @staticmethod
    def payload(reading):
        return reading if isinstance(reading, bytes) else json.dumps({"data": {"watts": reading}})

    def retain(self, topic, payload):
        self.device.publish(topic, payload, qos=1, retain=True).wait_for_publish()

    @contextlib.contextmanager
    def listening(self, topic, session=""):
        """Another client's messages, in a queue. The broker keeps a named session while the client is away."""
        from paho.mqtt import client as paho

        messages, subscribed = queue.Queue(), threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, session, protocol=paho.MQTTv5)
        client.on_message = lambda client, data, message: messages.put(message)
        client.on_subscribe = lambda *arguments: subscribed.set()
        properties = paho.Properties(paho.PacketTypes.CONNECT)
        properties.SessionExpiryInterval = 600 if session else 0
        client.connect("127.0.0.1", self.port, clean_start=not session, properties=properties)
        client.subscribe(topic, 1)
        client.loop_start()
        try:
            assert subscribed.wait(60)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    def disconnect_device(self):
        if self.device:
            self.device.disconnect()
            self.device.loop_stop()
            self.device = None

    def stop(self):
        self.disconnect_device()
        if self._broker:
            self._broker.kill()
            self._broker.wait()


class OpcuaServer(Server):
    """asyncua, with Flow as a Float and Speed as an Int16. A script entry may be a status's name, or a DataValue."""

    def __init__(self):
        super().__init__(None)
        self._folder = tempfile.TemporaryDirectory()
        self.certificates = Path(self._folder.name)
        for name in ("server", "client"):
            make_certificate(self.certificates, name)
        self._server = self.run(self._build())

    @classmethod
    def of(cls, plant):
        """Building one takes seconds, so tests that need only one share it."""
        cls._only = getattr(cls, "_only", None) or cls()
        return cls._only.serve(plant)

    def serve(self, plant):
        self.plant, self.password, self.written = plant, None, []
        return self

    @property
    def sensor(self):
        return {
            "type": "opcua",
            "url": f"opc.tcp://127.0.0.1:{self.port}",
            "write": {name: {"node": f"ns=2;s={name}"} for name in self.plant.held},
            "read": {"node": "ns=2;s=power"},
        }

    def get_user(self, server, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        return User(role=UserRole.User) if self.password in (None, password) else None

    async def _build(self):
        import asyncua
        from asyncua import ua

        server = asyncua.Server(user_manager=self)
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        await server.load_certificate(self.certificates / "server.pem")
        await server.load_private_key(self.certificates / "server-key.pem")
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
        await server.register_namespace("urn:example:plant")
        for name, kind in [("flow", "Float"), ("speed", "Int16"), ("power", "Double"), ("label", "String")]:
            zero = {"Int16": 0, "String": ""}.get(kind, 0.0)
            node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", zero, ua.VariantType[kind])
            await node.set_writable()
            self._attach(server, node.nodeid, name, ua.VariantType[kind])
        for name, zero, datatype in [("enable", False, 1), ("count", 0, 6), ("any", 0.0, 26), ("unset", None, 26)]:
            variant = ua.Variant(zero, ua.VariantType.Int32) if name == "count" else ua.Variant(zero)
            node = await server.nodes.objects.add_variable(
                f"ns=2;s={name}", f"2:{name}", variant, datatype=ua.NodeId(datatype)
            )
            await node.set_writable()
        return server

    def value(self, name):
        return self.run(self._server.get_node(f"ns=2;s={name}").read_value())

    def _attach(self, server, node, name, kind):
        from asyncua import ua

        def read(*arguments):
            value = self.plant.read() if name == "power" else self.plant.held.get(name, 0)
            if isinstance(value, ua.DataValue):
                return value
            if isinstance(value, str):
                return ua.DataValue(ua.Variant(7.0, kind), ua.StatusCode(getattr(ua.StatusCodes, value)))
            return ua.DataValue(ua.Variant(round(value) if name == "speed" else value, kind))

        def write(data, attribute, value):
            self.written.append(value)
            self.plant.set(name, value.Value.Value)

        server.set_attribute_value_callback(node, read)
        server.set_attribute_value_setter(node, write)

    async def _start(self):
        await self._server.start()

    async def _stop(self):
        await self._server.stop()
