"""The `opcua` sensor."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, Reading, reason
from gradless_agent.equipment.drivers.replies import Unusable, attempt, to_reading, unless_saturated
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Format, Wiring, integer_range
from gradless_schemas.sensors.opcua import OpcuaAction, OpcuaSettings, ReadNode, WriteNode

_FORMATS: dict[str, Format] = {
    "Boolean": "uint1",
    "SByte": "int8",
    "Byte": "uint8",
    "Int16": "int16",
    "UInt16": "uint16",
    "Int32": "int32",
    "UInt32": "uint32",
    "Int64": "int64",
    "UInt64": "uint64",
    "Float": "float32",
    "Double": "float64",
}
_ABSTRACT_TYPES = {27: "Int64", 28: "UInt64"}  # Integer and UInteger, by node id; any other takes a Double
# The low half of a status: where it is about the value (0x400), two bits say that this is at a limit.
_LIMIT_MASK, _LIMITS = 0xF00, {0x500: ("low", -math.inf), 0x600: ("high", math.inf)}


def _mirror(node: WriteNode) -> ReadNode | WriteNode | None:
    """Where the setpoint can be read."""
    if isinstance(node.read_back, ReadNode):
        return node.read_back
    return None if node.read_back is False else node


def _status_name(status: Any) -> str:
    return str(type(status)(status.value & 0xFFFF0000).name)


def _reading(reply: Any, source: ReadNode | WriteNode, full_range: bool) -> float:
    status = reply.StatusCode
    is_good = status is None or status.is_good()
    if status is not None and (limit := _LIMITS.get(status.value & _LIMIT_MASK)) and not (is_good and full_range):
        hint = "; if that is a value, set full_range = true" if is_good else ""
        return Unusable(
            limit[1], f"{source.node} is at its {limit[0]} limit, an overload ({_status_name(status)}){hint}"
        )
    if not is_good:
        raise BadReading(f"the status of {source.node} is {_status_name(status)}")
    value, format = reply.Value.Value, _FORMATS.get(reply.Value.VariantType.name)
    if isinstance(value, bool):
        return float(value)
    if full_range or not format or not isinstance(value, int | float):
        return to_reading(value)
    return unless_saturated(value, format, source.node)


def _credential(path: Path) -> Any:
    """The library goes by a file's ending, and takes all but .pem for DER."""
    from asyncua.crypto.uacrypto import CertProperties

    content = path.read_bytes()
    return CertProperties(content, "pem" if b"-----BEGIN " in content else "der")


@contextlib.contextmanager
def _refusals(action: str) -> Iterator[None]:
    from asyncua import ua
    from asyncua.ua.uaerrors import UaStatusCodeError

    try:
        yield
    except UaStatusCodeError as error:
        raise Fault(f"the server refuses {action}: {_status_name(ua.StatusCode(error.code))}") from None


class OpcuaDevice(Device[OpcuaSettings]):
    libraries = ("asyncua",)

    def __init__(self, table: OpcuaSettings, site: Site) -> None:
        super().__init__(table, site)
        import asyncua  # here, because it takes longer than a short timeout allows

        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # we report each fault once, ourselves
        self._library: Any = asyncua
        self._password = site.secret("password", table.password) if table.password else None
        self._files = {
            key: site.file(key, written)
            for key in ("cert_file", "key_file", "server_cert_file")
            if (written := getattr(table, key))
        }
        self._client: Any = None
        self._namespaces: list[str] = []
        self._types: dict[str, Any] = {}  # by node

    @classmethod
    def wire(cls, table: OpcuaSettings, site: Site) -> dict[str, Wiring]:
        return {
            name: Wiring(node, read_back=_mirror(node), confirm=bool(node.read_back))
            for name, node in table.write.items()
        }

    async def open(self) -> None:
        table = self.table
        client = self._client = self._library.Client(table.url, timeout=table.timeout, watchdog_intervall=table.timeout)
        client.session_timeout = 60_000  # a PLC has few sessions, and a killed agent's stays until this
        if table.username:
            client.set_user(table.username)
            client.set_password(self._password or "")
        if self._files:
            await self._secure(client)
        try:
            with _refusals("the connection"):
                await client.connect()
        except OSError as error:
            raise Fault(f"cannot connect to {table.url}: {reason(error)}") from None
        # A server may number its namespaces anew when it restarts.
        self._namespaces, self._types = [], {}
        formats = {}
        for name, node in table.write.items():
            if (kind := (await self._type(node.node)).name) not in _FORMATS:
                raise Fault(f"{node.node} holds a {kind}, not a number")
            formats[name] = _FORMATS[kind]
        self.wirings = {name: dataclasses.replace(self.wirings[name], format=formats[name]) for name in formats}

    async def _secure(self, client: Any) -> None:
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        own, key, server = (_credential(self._files[key]) for key in ("cert_file", "key_file", "server_cert_file"))
        try:
            # Servers refuse a client whose name differs from the one in its certificate.
            certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
            with contextlib.suppress(x509.ExtensionNotFound, IndexError):
                names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            await client.set_security(security_policies.SecurityPolicyBasic256Sha256, own, key, None, server)
        except (ValueError, TypeError) as error:
            raise Fault(f"give the certificates and the key as PEM or DER, with no passphrase ({error})") from None

    async def _node(self, name: str) -> Any:
        if name.startswith("nsu="):
            written, _, identifier = name.removeprefix("nsu=").partition(";")
            with _refusals("to list its namespaces"):
                self._namespaces = self._namespaces or await self._client.get_namespace_array()
            if (uri := written if written in self._namespaces else unquote(written)) not in self._namespaces:
                raise Fault(f"the server has no namespace {uri}; it has {', '.join(self._namespaces)}")
            name = f"ns={self._namespaces.index(uri)};{identifier}"
        return self._client.get_node(name)

    async def _type(self, name: str) -> Any:
        """A Python float would go as a Double, which a node of any other type refuses."""
        if name not in self._types:
            types, node = self._library.ua.VariantType, await self._node(name)
            with _refusals(f"to tell the type of {name}"):
                kind = await node.read_data_type_as_variant_type()
                if kind == types.Variant:  # an abstract type, such as Number: keep to the kind that it holds
                    held = (await node.read_data_value(raise_on_bad_status=False)).Value
                    kind = types[_ABSTRACT_TYPES.get((await node.read_data_type()).Identifier, "Double")]
                    kind = kind if held is None or held.Value is None else held.VariantType
            self._types[name] = kind
        return self._types[name]

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.disconnect()

    async def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            is_whole = integer_range(self.wirings[name].format)
            await self._write(self.table.write[name].node, round(number) if is_whole else number)

    async def send(self, action: OpcuaAction) -> None:
        await self._write(action.node, action.value)

    async def _write(self, name: str, value: Any) -> None:
        ua, kind = self._library.ua, await self._type(name)
        format = _FORMATS.get(kind.name)
        if isinstance(value, str) or not format:
            fits = isinstance(value, str) and kind.name == "String"
        elif ends := integer_range(format):
            fits = value == int(value) and ends[0] <= value <= ends[1]
            value = (bool if kind.name == "Boolean" else int)(value) if fits else value
        else:
            fits, value = True, float(value)
        if not fits:
            raise Fault(f"{name} holds a {kind.name}, which cannot be {value!r}")
        with _refusals(f"to write {name}"):
            # The value alone: some PLCs refuse a timestamp or a status.
            await (await self._node(name)).write_value(ua.DataValue(ua.Variant(value, kind), None))

    async def _fetch(self, names: list[str]) -> list[Any]:
        """In one request, so that they are of one moment."""
        nodes = [await self._node(name) for name in names]
        with _refusals(f"to read {', '.join(names)}"):
            return list(await self._client.read_attributes(nodes))

    async def read_all(self, sources: Sequence[ReadNode]) -> list[Reading]:
        replies = zip(await self._fetch([source.node for source in sources]), sources, strict=True)
        return [attempt(_reading, reply, source, source.full_range) for reply, source in replies]

    async def read_back(self, names: Collection[str]) -> dict[str, Any]:
        held = {}
        for name in names:
            node = self.table.write[name]
            try:
                source = _mirror(node) or node
                held[name] = _reading((await self._fetch([source.node]))[0], source, full_range=True)
            except BadReading:
                if node.read_back:  # otherwise it may be write-only, or not yet set
                    raise
        return held


DRIVER = OpcuaDevice
