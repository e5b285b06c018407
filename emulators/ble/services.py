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
    """A GATT characteristic that is backed by functions. They may raise `bumble.att.ATT_Error`.

    Args:
        uuid: Its UUID, which may be short.
        read: Gives its value.
        write: Takes what a host writes. It may be asynchronous.
        properties: Those beyond what the functions imply, such as `NOTIFY`.
        protected: Whether it needs a paired, encrypted link.

    Examples:
        >>> from glucopulse.emulators.ble import Service, characteristic
        >>> heart_rate = Service("180D", [characteristic("2A37", properties="NOTIFY")])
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
    """The standard Device Information service.

    Args:
        model: The model's name.
        serial: The serial number.
        firmware: Gives the version, which an update may change.

    Examples:
        >>> from glucopulse.emulators.ble import device_information
        >>> service = device_information("Ring", "A7", lambda: "1.0")
    """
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
    """The standard Battery service.

    Args:
        percent: Gives the charge, from 0 to 100.

    Examples:
        >>> from glucopulse.emulators.ble import battery
        >>> service = battery(lambda: 87)
    """
    level = characteristic("2A19", read=lambda: bytes([percent()]), protected=False)
    return Service("180F", [level])
