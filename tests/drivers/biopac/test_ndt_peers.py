"""The NDT driver against servers made from the standard library, which share no code with it."""

import asyncio
import socket
import threading
from xmlrpc.server import SimpleXMLRPCServer

import pytest

from glucopulse.drivers.biopac import discovery
from glucopulse.drivers.biopac.ndt import NdtDriver
from glucopulse.drivers.capture import read_capture
from glucopulse.sdk import DeviceError, InputError, ProtocolError, open_device

# A = 1 and 2 at every tick, B = -1 at every second tick.
STREAM = bytes.fromhex("000000000000F03F 000000000000F0BF 0000000000000040")


class Server:
    """An older version: no labels, and it cannot tell most of its settings."""

    def __init__(self):
        self.calls = []
        self.port = None
        self.results = {
            "getMPUnitType": 35,
            "getSamplingRate": 2000,
            "getAcquisitionInProgress": False,
            "getDataType": {"type": "double", "endian": "little"},
        }

    def _dispatch(self, method, arguments):
        name = method.removeprefix("acq.")
        self.calls.append((method, *arguments))
        if name in self.results or name.startswith(("change", "set")):
            if name == "changeSingleConnectionModePort":
                self.port = arguments[0]
            return self.results.get(name, 0)
        if name == "getEnabledChannels":
            return {"analog": [2], "digital": [], "calc": [0]}[arguments[0]]
        if name == "getDownsamplingDivider":
            return {"analog": 2, "calc": 4}[arguments[0]["type"]]
        if name != "toggleAcquisition":
            raise LookupError(name)
        with socket.create_connection(("127.0.0.1", self.port)) as data:
            data.sendall(STREAM)
        return 0


@pytest.fixture
def server():
    with SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False) as rpc:
        rpc.register_instance(instance := Server())
        instance.address = f"biopac://127.0.0.1:{rpc.server_address[1]}?data_port=0"
        threading.Thread(target=rpc.serve_forever, args=[0.01], daemon=True).start()
        yield instance
        rpc.shutdown()


async def record(address):
    async with open_device(address) as device:
        return await device.record(0.002)


async def test_the_calls_and_the_bytes_of_one_acquisition(server):
    recording = await record(f"{server.address}&channels=A3:ppg")
    assert (recording.values.tolist(), recording.rate_hz) == ([[1, -1], [2, -1]], 1000)
    channels = [(c.name, c.kind, c.native_rate_hz) for c in recording.channels]
    assert channels == [("A3", "ppg", None), ("C0", "other", 500)]
    started = server.calls.index(("acq.toggleAcquisition",))
    for call in [
        ("acq.changeTransportType", "tcp"),
        ("acq.changeDataConnectionMethod", "single"),
        ("acq.setDataConnectionTimeoutSec", 1),
        ("acq.changeDataDeliveryEnabled", {"type": "analog", "index": 2}, True),
        ("acq.changeDataDeliveryEnabled", {"type": "calc", "index": 0}, True),
    ]:
        assert server.calls.index(("acq.getAcquisitionInProgress",)) < server.calls.index(call)
        assert server.calls.index(call) < started
    assert server.calls.count(("acq.toggleAcquisition",)) == 1  # It ended by itself.


@pytest.mark.parametrize(
    ("method", "result"),
    [
        ("getSamplingRate", 0),
        ("getSamplingRate", "fast"),
        ("getEnabledChannels", ["one"]),
        ("getDownsamplingDivider", 0),
        ("getDataType", {"type": "quad"}),
        ("getDataType", {"type": "short", "endian": "big"}),
        ("getMPUnitType", "x" * 2**21),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_nonsense_from_the_server_starts_nothing(server, method, result):
    server.results[method] = result
    with pytest.raises(ProtocolError):
        await record(server.address)
    assert ("acq.toggleAcquisition",) not in server.calls


async def test_a_graph_without_channels(server):
    server.results["getEnabledChannels"] = []
    with pytest.raises(DeviceError, match="no channel enabled"):
        await record(server.address)


async def test_a_graph_that_changed_since_opening(server):
    async with open_device(server.address) as device:
        server.results["getSamplingRate"] = 500
        with pytest.raises(DeviceError, match="were changed"):
            await device.record(1)


async def test_a_named_data_port_that_is_taken(server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = server.address.replace("data_port=0", f"data_port={taken.getsockname()[1]}")
        with pytest.raises(DeviceError, match="data_port="):
            await record(address)


async def test_a_server_that_is_not_running():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="Network Data Transfer"):
            await record(f"biopac://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize("target", ["", "127.0.0.1:0", "127.0.0.1:99999", "127.0.0.1:port"])
async def test_bad_addresses_are_refused(target):
    with pytest.raises(InputError):
        await record(f"biopac://{target}")


async def test_discovery_asks_only_on_request(monkeypatch):
    heard = []

    class Responder(asyncio.DatagramProtocol):
        def datagram_received(self, data, sender):
            heard.append(data)
            for reply in (b"\xffnoise", b"AcqP Server Port:16212\0"):
                responder.sendto(reply, sender)

    loop = asyncio.get_running_loop()
    responder, _ = await loop.create_datagram_endpoint(Responder, local_addr=("127.0.0.1", 0))
    monkeypatch.setattr(discovery, "BROADCAST", responder.get_extra_info("sockname"))
    assert (await NdtDriver.scan(0.2, network=False), heard) == ([], [])
    found = await NdtDriver.scan(0.2, network=True)
    responder.close()
    assert [each.address for each in found] == ["biopac://127.0.0.1:16212"]
    assert set(heard) == {b"AcqP Client"}


async def test_the_exchange_can_be_captured(server, monkeypatch, tmp_path):
    monkeypatch.setenv("GLUCOPULSE_CAPTURE", str(path := tmp_path / "capture"))
    await record(server.address)
    entries = list(read_capture(path))
    assert b"acq.getMPUnitType" in entries[0].data
    assert b"".join(entry.data for entry in entries if entry.channel == "data 0") == STREAM
