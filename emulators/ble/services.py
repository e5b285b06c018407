"""Building blocks for an emulated device's GATT table."""

from collections.abc import Awaitable, Callable

from bumble.gatt import Characteristic, CharacteristicValue, Service

_Allow = Characteristic.Permissions


def characteristic(
    uuid: str,
    *,
    read: Callable[[], bytes] | None = None,
    write: Callable[[bytes], Awaitable[None] | None] | None = None,
    properties: str = "",
    protected: bool = True,
) -> Characteristic[bytes]:
    """A characteristic with `properties` (such as `NOTIFY`) beyond what its functions imply.

    A `protected` one needs an encrypted link. The functions may raise `bumble.att.ATT_Error`.
    """
    names = [properties, "READ" if read else "", "WRITE" if write else ""]
    permissions = _Allow.READABLE | _Allow.WRITEABLE
    if protected:
        permissions |= _Allow.READ_REQUIRES_ENCRYPTION | _Allow.WRITE_REQUIRES_ENCRYPTION

    async def on_write(_: object, data: bytes) -> None:
        if write and (pending := write(data)):
            await pending

    value = CharacteristicValue(read=lambda _: read() if read else b"", write=on_write)
    flags = Characteristic.Properties.from_string(",".join(filter(None, names)))
    return Characteristic(uuid, flags, permissions, value)


def device_information(model: str, serial: str, firmware: Callable[[], str]) -> Service:
    """The standard Device Information service."""
    texts: dict[str, Callable[[], bytes]] = {
        "2A29": lambda: b"glucopulse",
        "2A24": model.encode,
        "2A25": serial.encode,
        "2A26": lambda: firmware().encode(),
    }
    return Service(
        "180A", [characteristic(uuid, read=read, protected=False) for uuid, read in texts.items()]
    )


def battery(percent: Callable[[], int]) -> Service:
    """The standard Battery service."""
    level = characteristic("2A19", read=lambda: bytes([percent()]), protected=False)
    return Service("180F", [level])
