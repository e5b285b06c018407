"""`emu://meter`: the meter behind a virtual radio."""

from bumble.gatt import Service

from glucopulse.emulators.ble import (
    BleEmulator,
    Peripheral,
    battery,
    characteristic,
    device_information,
)
from glucopulse.emulators.meter.defects import NO_PAIRING, NO_WRITE
from glucopulse.emulators.meter.emulator import EmulatedMeter
from glucopulse.emulators.meter.update_service import UpdateService
from glucopulse.protocols.meter import COMMAND_UUID, DATA_UUID, SERVICE_UUID
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock


class MeterEmulator(BleEmulator, EmulatedMeter):
    """The meter's GATT services, with pairing and firmware update."""

    scheme = "meter"
    options = BleEmulator.options | EmulatedMeter.options | UpdateService.options
    link_defects = (NO_WRITE, NO_PAIRING)

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._protected = self._defect != NO_PAIRING
        self._data = characteristic(DATA_UUID, properties="NOTIFY", protected=self._protected)

    def create_peripheral(self) -> Peripheral:
        """Build the meter and boot it."""
        self._assemble()
        self.updates = UpdateService(self, self.description.firmware, self.reboot)
        peripheral = Peripheral(self.description.serial, self.services(), self.address)
        peripheral.on_connection = lambda connected: self._firmware.link_changed()
        self._boot()
        return peripheral

    def services(self) -> list[Service]:
        """The GATT table. Extend it to give the meter another service."""
        meter = self.description
        commands = characteristic(COMMAND_UUID, write=self._on_write, protected=self._protected)
        if self._defect == NO_WRITE:
            commands.properties = commands.Properties.WRITE_WITHOUT_RESPONSE
        return [
            Service(SERVICE_UUID, [commands, self._data]),
            device_information(meter.model, meter.serial, lambda: self.description.firmware),
            battery(self._battery),
            *self.updates.services(),
        ]

    async def stop(self) -> None:
        """Switch the meter off."""
        try:
            await super().stop()
        finally:
            self._switch_off()

    def reboot(self, firmware: str | None = None) -> None:
        """Restart, with another firmware version if one is given. Bonds and slots survive."""
        self._firmware.close()
        version = self.updates.boot(firmware)
        self._drop_link()
        super().reboot(version)

    def _on_write(self, packet: bytes) -> None:
        deaf = self._silent() or self.updates.bootloader.silent
        self._on_commands([] if deaf else self.peripheral.disturbed(packet))

    def _packet_size(self) -> int:
        return self.peripheral.packet_size

    def _send(self, packet: bytes) -> None:
        self.peripheral.notify(self._data, packet)

    def _drop_link(self) -> None:
        self.peripheral.drop_link()

    def _set_reachable(self, reachable: bool) -> None:
        self.peripheral.set_reachable(reachable)
