"""`emu://blepulse`: the sensor's GATT table, worn by the virtual person."""

import asyncio
import itertools

import numpy as np

from glucopulse.emulators import ble

from . import CONTROL, OFF, ON, PACKET, RATE_HZ, SAMPLES, SERVICE


class BlePulseEmulator(ble.BleEmulator):
    scheme = "blepulse"
    fault_kinds = frozenset({"drop-link"})
    _sending: asyncio.Task[None] | None = None

    def create_peripheral(self) -> ble.Peripheral:
        self._samples = ble.characteristic(SAMPLES, properties="NOTIFY", protected=False)
        control = ble.characteristic(CONTROL, write=self._on_control, protected=False)
        services = [
            ble.Service(SERVICE, [control, self._samples]),
            ble.device_information("BlePulse", "BP-0001", lambda: "1.0"),
        ]
        peripheral = ble.Peripheral("BlePulse", services, self.address)
        peripheral.on_connection = lambda connected: self._on_control(OFF)
        return peripheral

    def _on_control(self, command: bytes) -> None:
        if self._sending:
            self._sending.cancel()
        self._sending = self.spawn(self._send()) if command == ON else None

    async def _send(self) -> None:
        for number in itertools.count(int(self.clock.elapsed() * RATE_HZ) + 1, 8):
            seconds = (number + np.arange(8)) / RATE_HZ
            await self.clock.sleep_until(seconds[-1])
            await asyncio.sleep(0.001)  # At speed 0, this lets the reader keep up.
            values = np.round(5000 * self.person.pulse_wave(seconds, 940)).astype(int)
            self.peripheral.notify(self._samples, PACKET.pack(number, *values))
            if self.faults.fires("drop-link", seconds[-1]):
                self.peripheral.drop_link()
