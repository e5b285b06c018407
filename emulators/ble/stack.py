"""bumble's Bluetooth stack, as both ends of an emulated link use it, and the ways to pair."""

from collections.abc import Awaitable, Callable
from typing import Any

from bumble import hci, smp
from bumble.device import Device, DeviceConfiguration
from bumble.host import Host
from bumble.pairing import PairingConfig, PairingDelegate

PASSKEY = 123456
"""What a device with `pairing=passkey` shows."""


def bumble_device(name: str, address: hci.Address) -> Device:
    """A stack to `plug` in. It pairs by LE Secure Connections, Just Works, and bonds."""
    device = Device(config=DeviceConfiguration(name=name, address=address), host=_Host())
    _pair_with(device, PairingDelegate(), mitm=False)
    return device


def plug(device: Device, source: Any, sink: Any) -> None:
    """Join a stack to the two directions of its adapter."""
    device.host.set_packet_source(source)
    device.host.set_packet_sink(sink)


def demand_passkey(device: Device) -> None:
    """Pair as finger-stick meters do: show six digits, and refuse a host that cannot type them."""
    _pair_with(device, _Screen(PairingDelegate.DISPLAY_OUTPUT_ONLY), mitm=True)
    device.smp_manager.session_proxy = _PasskeyOnly


def offer_keyboard(device: Device, ask: Callable[[], Awaitable[int | None]]) -> None:
    """Let a host type the passkey of a device that demands one."""

    class Keyboard(PairingDelegate):
        async def get_number(self) -> int | None:
            return await ask()

    _pair_with(device, Keyboard(PairingDelegate.KEYBOARD_INPUT_ONLY), mitm=False)


def _pair_with(device: Device, delegate: PairingDelegate, *, mitm: bool) -> None:
    device.pairing_config_factory = lambda _: PairingConfig(
        mitm=mitm, delegate=delegate, identity_address_type=PairingConfig.AddressType.RANDOM
    )


class _Host(Host):
    def on_command_processed(
        self, event: "hci.HCI_Command_Complete_Event[Any] | hci.HCI_Command_Status_Event"
    ) -> None:
        # bumble raises on the reply to a command that has just been cancelled, as at Ctrl-C.
        if not (self.pending_response and self.pending_response.cancelled()):
            super().on_command_processed(event)


class _Screen(PairingDelegate):
    async def generate_passkey(self) -> int:
        return PASSKEY


class _PasskeyOnly(smp.Session):
    def on_smp_pairing_request_command(self, command: smp.SMP_Pairing_Request_Command) -> None:
        keyboards = (smp.IoCapability.KEYBOARD_ONLY, smp.IoCapability.KEYBOARD_DISPLAY)
        if command.io_capability in keyboards:
            super().on_smp_pairing_request_command(command)
        else:
            self.send_pairing_failed(smp.ErrorCode.AUTHENTICATION_REQUIREMENTS)
