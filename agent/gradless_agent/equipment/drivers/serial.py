"""The `serial` sensor: a board that speaks in lines, such as an Arduino."""

from gradless_agent.equipment.drivers.channels import Channel, PortChannel
from gradless_agent.equipment.drivers.lines import LineDevice, expect
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors.lines import SerialSettings


class SerialBoard(LineDevice[SerialSettings]):
    libraries = ("serial",)

    def __init__(self, table: SerialSettings, site: Site) -> None:
        super().__init__(table, site, PortChannel(table, site, "utf-8"), acknowledges=bool(table.acknowledgement))

    @classmethod
    def check(cls, table: SerialSettings, site: Site) -> None:
        super().check(table, site)
        answers = (
            table.acknowledgement
            or any(line.read_back for line in table.write.values())
            or any(action.reply for action in table.actions())
            or any(source.query for source in table.sources().values())
        )
        for key, source in table.sources().items():
            if answers and not source.query:
                raise site.error(f"{key}.query", "missing: replies cannot be told from readings that are sent unasked")

    def _command(self, channel: Channel, line: str, reply: str | None = None) -> None:
        if expected := self.table.acknowledgement if reply is None else reply:
            expect(channel, line, expected)
        else:
            channel.send(line)


DRIVER = SerialBoard
