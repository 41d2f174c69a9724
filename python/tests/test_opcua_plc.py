from __future__ import annotations

import asyncio
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.sync import Server, SyncNode
from cryptography.x509.oid import ExtendedKeyUsageOID

from opcua_plc import NODES
from peer import EXAMPLES, Peer

Start = Callable[..., Peer]
SCRIPT = EXAMPLES / "opcua_plc.py"
SAFE = {"pump": 0.0, "valve": 0.0}


@dataclass
class Plc:
    server: Server
    address: str
    folder: Path

    def node(self, name: str) -> SyncNode:
        return self.server.get_node(NODES[name])

    def set(self, name: str, value: float, status: int = ua.StatusCodes.Good) -> None:
        data = ua.DataValue(ua.Variant(value, ua.VariantType.Float), ua.StatusCode(ua.UInt32(status)))
        self.server.write_attribute_value(self.node(name).nodeid, data)


class Users:
    def get_user(self, _: object, username: str | None = None, password: str | None = None, **__: object) -> object:
        return User(role=UserRole.User) if (username, password) in [(None, None), ("lab", "right")] else None


@pytest.fixture(scope="module")
def plc(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Plc]:
    folder = tmp_path_factory.mktemp("certificates")
    for name, use in [("plc", ExtendedKeyUsageOID.SERVER_AUTH), ("lab", ExtendedKeyUsageOID.CLIENT_AUTH)]:
        key, certificate = folder / f"{name}.pem", folder / f"{name}.der"
        asyncio.run(setup_self_signed_certificate(key, certificate, f"urn:{name}", "localhost", [use], {}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"opc.tcp://127.0.0.1:{free.getsockname()[1]}"
    server = Server()
    server.set_endpoint(address)
    server.load_certificate(str(folder / "plc.der"))
    server.load_private_key(str(folder / "plc.pem"))
    server.aio_obj.iserver.set_user_manager(Users())  # type: ignore[arg-type]
    server.register_namespace("urn:loop")
    for name, kind, value in [
        ("pressure", ua.VariantType.Float, 1.5),
        ("door", ua.VariantType.Boolean, True),
        ("pump", ua.VariantType.Int16, 20),
        ("valve", ua.VariantType.Boolean, False),
    ]:
        server.nodes.objects.add_variable(NODES[name], f"2:{name}", value, kind).set_writable()
    with server:
        yield Plc(server, address, folder)


def test_reads_writes_and_goes_safe(start: Start, plc: Plc) -> None:
    peer = start(SCRIPT, plc.address)
    peer.hello(["pressure", "door"], SAFE)
    assert peer.write("pump", 41.7) == {"outputs": {"pump": 42}, "read_back": True}
    assert peer.write("valve", 1) == {"outputs": {"valve": 1}, "read_back": True}
    assert peer.ask("read") == {"inputs": {"pressure": 1.5, "door": 1}, "outputs": {"pump": 42, "valve": 1}}
    assert peer.end() == 0
    assert (plc.node("pump").read_value(), plc.node("valve").read_value()) == (0, False)


def test_a_status_that_is_not_good_is_no_value(start: Start, plc: Plc) -> None:
    peer = start(SCRIPT, plc.address)
    peer.hello(["pressure", "door"], {})
    for status in ["BadSensorFailure", "UncertainLastUsableValue"]:
        plc.set("pressure", 9.0, getattr(ua.StatusCodes, status))
        expected = {"inputs": {"pressure": None, "door": 1}, "outputs": {}}
        assert peer.ask("read") == {**expected, "notice": f"pressure is {status}"}
        assert peer.ask("read") == expected
    plc.set("pressure", 1.5)
    assert peer.ask("read")["inputs"]["pressure"] == 1.5


def test_goes_safe_after_the_connection_was_cut(start: Start, plc: Plc) -> None:
    peer = start(SCRIPT, plc.address)
    peer.hello([], SAFE)
    assert peer.write("pump", 50) == {"outputs": {"pump": 50}, "read_back": True}

    async def cut() -> None:
        for transport in list(plc.server.aio_obj.iserver.asyncio_transports):
            transport.abort()

    plc.server.tloop.post(cut())
    peer.end()
    assert plc.node("pump").read_value() == 0


def test_a_password_comes_from_the_environment(start: Start, plc: Plc, monkeypatch: pytest.MonkeyPatch) -> None:
    files = ",".join(str(plc.folder / name) for name in ["lab.der", "lab.pem", "plc.der"])
    options = ["--user", "lab", "--application-uri", "urn:lab", "--security", f"Basic256Sha256,SignAndEncrypt,{files}"]
    monkeypatch.setenv("PLC_PASSWORD", "wrong")
    assert (
        "BadUserAccessDenied" in start(SCRIPT, plc.address, *options).ask("hello", protocol=1, inputs=["door"])["error"]
    )
    monkeypatch.setenv("PLC_PASSWORD", "right")
    peer = start(SCRIPT, plc.address, *options)
    peer.hello(["door"], {})
    assert peer.ask("read")["inputs"] == {"door": 1}


def test_it_needs_an_address_with_no_password_in_it(start: Start, plc: Plc) -> None:
    for arguments, error in [([], "required: address"), ([plc.address.replace("//", "//lab:right@")], "no password")]:
        peer = start(SCRIPT, *arguments)
        assert peer.wait() == 2
        assert error in peer.log() and "right" not in peer.log()
