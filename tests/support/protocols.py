"""A real server for each protocol, made from a plant and a folder."""

from support.brokers import MqttServer, OpcuaServer
from support.devices import HttpServer, LineServer, ModbusServer, RestServer

SERVERS = {
    "http": lambda plant, folder: HttpServer(plant),
    "rest": lambda plant, folder: RestServer(plant),
    "modbus-tcp": lambda plant, folder: ModbusServer(plant),
    "modbus-rtu": ModbusServer,
    "mqtt": MqttServer,
    "scpi-socket": lambda plant, folder: LineServer(plant),
    "scpi-serial": LineServer,
    "serial": lambda plant, folder: LineServer(plant, folder, "serial"),
    "opcua": lambda plant, folder: OpcuaServer.of(plant),
}
