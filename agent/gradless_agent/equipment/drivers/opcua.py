"""The `opcua` sensor."""

import contextlib
import dataclasses
import logging
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, reason
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Format, Wiring, integer_range
from gradless_schemas.sensors import OpcuaSettings
from gradless_schemas.sensors.opcua import ReadNode, WriteNode

_FORMATS: dict[str, Format] = {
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


def _mirror(node: WriteNode) -> ReadNode | WriteNode | None:
    """Where the setpoint can be read."""
    if isinstance(node.read_back, ReadNode):
        return node.read_back
    return None if node.read_back is False else node


@contextlib.contextmanager
def _refusals(action: str) -> Iterator[None]:
    from asyncua import ua
    from asyncua.ua.uaerrors import UaStatusCodeError

    try:
        yield
    except UaStatusCodeError as error:
        raise Fault(f"the server refuses {action}: {ua.StatusCode(error.code).name}") from None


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
        self._types: dict[str, Any] = {}

    @classmethod
    def wire(cls, table: OpcuaSettings, site: Site) -> dict[str, Wiring]:
        return {
            name: Wiring(node, read_back=_mirror(node), confirm=bool(node.read_back))
            for name, node in table.write.items()
        }

    @property
    def scaling(self) -> ReadNode:
        return self.table.read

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
        # A Python float would go as a Double, which a node of any other type refuses.
        for name, node in table.write.items():
            with _refusals(f"to tell the type of {node.node}"):
                self._types[name] = await client.get_node(node.node).read_data_type_as_variant_type()
            if self._types[name].name not in _FORMATS:
                raise Fault(f"{node.node} holds a {self._types[name].name}, not a number")
        self.wirings = {
            name: dataclasses.replace(wiring, format=_FORMATS[self._types[name].name])
            for name, wiring in self.wirings.items()
        }

    async def _secure(self, client: Any) -> None:
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        # Servers refuse a client whose name differs from the one in its certificate.
        certificate = await uacrypto.load_certificate(self._files["cert_file"])
        with contextlib.suppress(x509.ExtensionNotFound, IndexError):
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        await client.set_security(
            security_policies.SecurityPolicyBasic256Sha256,
            str(self._files["cert_file"]),
            str(self._files["key_file"]),
            server_certificate=str(self._files["server_cert_file"]),
        )

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.disconnect()

    async def write(self, numbers: Mapping[str, float]) -> None:
        ua = self._library.ua
        for name, number in numbers.items():
            node = self.table.write[name].node
            variant = ua.Variant(
                round(number) if integer_range(self.wirings[name].format) else number, self._types[name]
            )
            with _refusals(f"to write {node}"):
                # The value alone: some PLCs refuse a timestamp or a status.
                await self._client.get_node(node).write_value(ua.DataValue(variant, None))

    async def _read(self, node: str) -> Any:
        with _refusals(f"to read {node}"):
            reply = await self._client.get_node(node).read_data_value(raise_on_bad_status=False)
        if reply.StatusCode is not None and not reply.StatusCode.is_good():
            raise BadReading(f"the status of {node} is {reply.StatusCode.name}")
        return reply.Value.Value

    async def read(self) -> Any:
        return await self._read(self.table.read.node)

    async def read_back(self, names: Collection[str]) -> dict[str, Any]:
        held = {}
        for name in names:
            node = self.table.write[name]
            try:
                held[name] = await self._read((_mirror(node) or node).node)
            except BadReading:
                if node.read_back:  # otherwise it may be write-only, or not yet set
                    raise
        return held


DRIVER = OpcuaDevice
