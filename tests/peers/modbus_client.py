"""Reads holding registers with pymodbus and prints them as a float: `PLACE ADDRESS REGISTER WORD_ORDER`."""

import sys

from pymodbus.client import ModbusSerialClient, ModbusTcpClient


def read_float(place: str, address: int, register: int, low_word_first: bool) -> object:
    host, _, port = place.rpartition(":")
    client = ModbusTcpClient(host, port=int(port)) if host else ModbusSerialClient(place, parity="N")
    with client:
        words = client.read_holding_registers(register, count=2, device_id=address).registers
    return client.convert_from_registers(words, client.DATATYPE.FLOAT32, "little" if low_word_first else "big")


if __name__ == "__main__":
    print(read_float(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4] == "little"))
