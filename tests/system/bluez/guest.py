"""Linux and bluetoothd in QEMU, with no network card, on a D-Bus that is private to the tests.

    glucopulse, bleak -- dbus-daemon -- | bluetoothd -- kernel | -- KernelAdapter -- emulators

Only the middle is in the guest. The program reaches BlueZ through nothing but D-Bus, so it can
run outside, at full speed.
"""

import asyncio
from contextlib import suppress
from subprocess import DEVNULL, PIPE, STDOUT

from glucopulse.emulators.ble.radio import LOOPBACK, Radio
from tests.system.bluez import initramfs
from tests.system.bluez.adapter import KernelAdapter

# bluetoothd is root in the guest, whoever runs the tests, so it may have to come in anonymously.
BUS = """<busconfig>
<listen>{address}</listen><auth>EXTERNAL</auth><auth>ANONYMOUS</auth><allow_anonymous/>
<limit name="auth_timeout">240000</limit>
<policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy>
</busconfig>"""
PATIENCE_S = 90
# Ends a child even if the tests are killed.
TIED = ["setpriv", "--pdeathsig", "KILL"]


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not await condition():
            await asyncio.sleep(0.3)


class Guest:
    def __init__(self, folder):
        self.folder = folder
        self.bus_address = f"unix:path={folder}/bus"
        self._processes, self._relays, self._servers = [], [], []

    async def start(self):
        self._radio = Radio()
        self.hci = f"tcp-client:{LOOPBACK}:{await self._radio.serve()}"
        """The transport that gives an emulator an adapter of its own on the guest's air."""
        self.adapter = KernelAdapter(self._radio.air)
        self._servers.append(
            await asyncio.start_unix_server(self.adapter.serve, self.folder / "hci")
        )
        (self.folder / "bus.conf").write_text(BUS.format(address=self.bus_address))
        bus = await self._spawn("dbus-daemon", "--config-file=bus.conf", "--print-address")
        assert (line := await bus.stdout.readline()).startswith(b"unix:"), line
        self._qemu = await self._spawn(
            "qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "256",
            "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
            "-kernel", initramfs.kernel(), "-initrd", initramfs.build(self.folder),
            "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests"
            " no_timer_check",
            "-serial", "file:console.log", "-device", "virtio-serial-pci",
            "-chardev", "socket,id=hci,path=hci", "-device", "virtconsole,chardev=hci",
            "-chardev", "stdio,id=shell", "-device", "virtserialport,chardev=shell,name=shell",
            "-chardev", "socket,id=bus,path=relay,server=on,wait=off",
            "-device", "virtserialport,chardev=bus,name=bus",
        )  # fmt: skip
        await self._read_to(b"ready\n")
        await self.mend()

    async def mend(self):
        """Put back whatever is missing, so that one failed test does not fail the rest."""
        if not await self.shell("pidof btattach"):
            await self.plug_adapter()
        if not await self.shell("pidof bluetoothd"):
            await self.start_bluetoothd()
        async with asyncio.timeout(PATIENCE_S):
            while not await self.powered():
                await self.bluetoothctl("power", "on")
                await asyncio.sleep(0.3)

    async def stop(self):
        await self._close_relays()
        for process in self._processes:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
        for server in self._servers:
            server.close()
        self._radio.close()

    async def shell(self, command):
        self._qemu.stdin.write(f"{command}\necho finished\n".encode())
        return await self._read_to(b"finished\n")

    async def bluetoothctl(self, *arguments):
        """With arguments, it registers no agent."""
        process = await asyncio.create_subprocess_exec(
            *TIED, initramfs.program("bluetoothctl"), "--", *arguments,
            env={"DBUS_SYSTEM_BUS_ADDRESS": self.bus_address, "HOME": str(self.folder)},
            stdin=DEVNULL, stdout=PIPE, stderr=STDOUT,
        )  # fmt: skip
        return (await process.communicate())[0].decode()

    async def powered(self):
        return "Powered: yes" in await self.bluetoothctl("show")

    async def plug_adapter(self):
        self.adapter.plugged = True
        await self.shell("btattach -B /dev/hvc0 -P h4 >/dev/null 2>&1 </dev/null & adapter=$!")

    async def unplug_adapter(self):
        self.adapter.plugged = False
        self.adapter.drop_links()
        # What the kernel had not read would be echoed when its terminal is next opened.
        await self.shell("sleep 1; kill $adapter; wait $adapter")

    async def start_bluetoothd(self):
        guest = await asyncio.open_unix_connection(self.folder / "relay")
        bus = await asyncio.open_unix_connection(self.folder / "bus")
        self._relays = [
            asyncio.create_task(_carry(reader, writer))
            for (reader, _), (_, writer) in ((guest, bus), (bus, guest))
        ]
        await self.shell("bluetoothd -n >/dev/console 2>&1 </dev/null & daemon=$!")
        await until(self.powered)

    async def stop_bluetoothd(self, signal):
        await self.shell(f"kill -{signal} $daemon; wait $daemon")
        await self.shell("while pidof relay >/dev/null; do sleep 0.1; done")
        await self._close_relays()

    async def drop_links(self):
        self.adapter.drop_links()

    async def _spawn(self, *command):
        process = await asyncio.create_subprocess_exec(
            *TIED, *command, cwd=self.folder, stdin=PIPE, stdout=PIPE
        )
        self._processes.append(process)
        return process

    async def _read_to(self, mark):
        try:
            return (await self._qemu.stdout.readuntil(mark)).removesuffix(mark).decode()
        except asyncio.IncompleteReadError:
            console = self.folder / "console.log"
            raise AssertionError(
                f"QEMU ended. {console.exists() and console.read_text()}"
            ) from None

    async def _close_relays(self):
        for relay in self._relays:
            relay.cancel()
        await asyncio.gather(*self._relays, return_exceptions=True)


async def _carry(reader, writer):
    try:
        while data := await reader.read(65536):
            writer.write(data)
    finally:
        writer.close()
