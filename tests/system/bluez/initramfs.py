"""The guest's whole file system: busybox, the kernel's Bluetooth modules and BlueZ."""

import lzma
import re
import shutil
import subprocess
from pathlib import Path

from tests.conftest import ROOT

UNPACKED = ROOT / "build" / "bluez" / "root"
# With no modprobe in the guest, the ciphers that pairing needs must be loaded beforehand.
MODULES = [
    "virtio_pci", "virtio_console", "sha512_generic", "ctr", "drbg", "ecb", "cmac",
    "ecdh_generic", "algif_hash", "algif_skcipher", "bluetooth", "hci_uart",
]  # fmt: skip

INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev; mount -t proc proc /proc; mount -t sysfs sys /sys
for module in $(cat /modules/order); do insmod /modules/$module; done
for name in shell bus; do
    until port=$(grep -lsx $name /sys/class/virtio-ports/*/name); do sleep 0.1; done
    ln -s $(basename $(dirname $port)) /dev/$name
done
# An emulated processor is slow, and Linux drops the packets that bluetoothd has no room for.
echo 16000000 > /proc/sys/net/core/rmem_default
export PATH=/bin DBUS_SYSTEM_BUS_ADDRESS=unixexec:path=/bin/relay
(echo ready; exec sh) <>/dev/shell >&0 2>&0
poweroff -f
"""
# Carries bluetoothd's D-Bus connection to the host. Only a write waits for the host to be there.
RELAY = """#!/bin/sh
exec 3<>/dev/bus
dd bs=1 count=1 >&3 2>/dev/null
cat <&3 &
cat >&3
kill $!; wait
"""


def program(name):
    folders = ("bin", "usr/bin", "usr/libexec/bluetooth")
    return next(path for folder in folders if (path := UNPACKED / folder / name).is_file())


def kernel():
    return next(UNPACKED.glob("**/vmlinuz*"))


def build(folder):
    tree = folder / "initramfs"
    for name in ("bin", "dev", "proc", "sys", "modules", "var/lib/bluetooth"):
        (tree / name).mkdir(parents=True)
    for name in ("busybox", "bluetoothd", "btattach"):
        _add_program(program(name), tree)
    shutil.copytree(UNPACKED / "etc" / "bluetooth", tree / "etc" / "bluetooth")
    _add_modules(tree / "modules")
    for name, script in {"init": INIT, "bin/relay": RELAY}.items():
        (tree / name).write_text(script)
        (tree / name).chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    archive = folder / "initramfs.cpio"
    pack = [program("busybox"), "cpio", "-o", "-H", "newc", "-F", archive]
    subprocess.run(pack, input=names, text=True, cwd=tree, check=True)
    return archive


def _add_program(path, tree):
    shutil.copy(path, tree / "bin")
    needs = subprocess.run(["ldd", path], capture_output=True, text=True).stdout
    assert "not found" not in needs, needs
    for library in map(Path, re.findall(r"(/\S+) \(0x", needs)):
        (tree / library.parent.relative_to("/")).mkdir(parents=True, exist_ok=True)
        shutil.copy(library, tree / library.relative_to("/"))


def _add_modules(folder):
    files = {path.name.split(".")[0].replace("-", "_"): path for path in UNPACKED.rglob("*.ko*")}
    order = []

    def add(name):
        name = name.replace("-", "_")
        if name in order or name not in files:  # One that is built in has no file.
            return
        data = files[name].read_bytes()
        data = lzma.decompress(data) if files[name].suffix == ".xz" else data
        for needed in re.search(rb"\0depends=([^\0]*)", data)[1].decode().split(","):
            add(needed)
        (folder / name).write_bytes(data)
        order.append(name)

    for name in MODULES:
        add(name)
    (folder / "order").write_text("\n".join(order))
