"""A pymodbus server with a meter, an input module, an output module and a relay board.

`port` serves RTU on a pseudo-terminal pair and `host` serves TCP on loopback. It prints where it is,
and then answers each line on standard input with the state of its outputs.
"""

import asyncio
import json
import os
import socket
import sys
import tty

from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

METER, INPUTS, OUTPUTS, RELAYS = 247, 1, 2, 3


def device(address: int, holding: dict[int, list[int]], inputs: list[int]) -> SimDevice:
    def bits() -> list[SimData]:
        return [SimData(0, values=[False] * 16, datatype=DataType.BITS)]

    def words(blocks: dict[int, list[int]]) -> list[SimData]:
        return [SimData(at, values=values, datatype=DataType.REGISTERS) for at, values in blocks.items()]

    return SimDevice(address, (bits(), bits(), words(holding), words({0: inputs})))


def devices() -> list[SimDevice]:
    flow = ModbusTcpClient.convert_to_registers(4567.67, ModbusTcpClient.DATATYPE.FLOAT32, word_order="little")
    return [
        device(METER, {2006: flow, 6858: [1]}, [0]),
        device(INPUTS, {0x1000: [2] * 8}, [12_000] + [0] * 7),
        device(OUTPUTS, {0: [0] * 8}, [0]),
        device(RELAYS, {0: [0]}, [0]),
    ]


def null_modem() -> tuple[str, str]:
    """Two pseudo-terminals, each of which receives what the other sends."""
    ends = [os.openpty(), os.openpty()]

    def carry(source: int, sink: int) -> None:
        os.write(sink, os.read(source, 4096))

    for (near, terminal), (far, _) in zip(ends, reversed(ends), strict=True):
        tty.setraw(terminal)
        asyncio.get_running_loop().add_reader(near, carry, near, far)
    return os.ttyname(ends[0][1]), os.ttyname(ends[1][1])


async def main(transport: str) -> None:
    silenced: set[int] = set()

    def drop_silenced(sending: bool, frame: bytes) -> bytes:
        return b"" if sending and frame[0] in silenced else frame

    server: ModbusSerialServer | ModbusTcpServer
    if transport == "port":
        ours, place = null_modem()
        server = ModbusSerialServer(devices(), port=ours, baudrate=115_200, trace_packet=drop_silenced)
    else:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = probe.getsockname()
        place = f"{address[0]}:{address[1]}"
        server = ModbusTcpServer(devices(), address=address)
    await server.serve_forever(background=True)
    print(json.dumps(place), flush=True)

    while command := await asyncio.to_thread(sys.stdin.readline):
        if command.startswith("silence"):
            silenced.add(METER)
        output = await server.async_getValues(OUTPUTS, 3, 0, 1)
        coil = await server.async_getValues(RELAYS, 1, 0, 1)
        print(json.dumps({"output": output[0], "coil": bool(coil[0])}), flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
