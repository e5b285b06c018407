#!/usr/bin/env bash
# Installs QEMU and D-Bus, and unpacks Debian's kernel, BlueZ and busybox into build/bluez.
# BlueZ is not installed, since that would start a service and can upgrade systemd.
set -euo pipefail
cd "$(dirname "$0")/../../.."
unpacked=build/bluez/root

if ! command -v apt-get >/dev/null || [[ $(dpkg --print-architecture) != amd64 ]]; then
    echo "The tests on BlueZ need Debian on amd64." >&2
    [[ ${CI:-} != true ]]
    exit
fi

as_root=()
((EUID == 0)) || as_root=(sudo)
depends() { apt-cache depends "$1" | awk -v like="$2" '$1 == "Depends:" && $2 ~ like {print $2}'; }
missing() {
    for package in qemu-system-x86 dbus-daemon $(depends bluez '^lib'); do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            echo "$package"
    done
}

[[ -d $unpacked && -z $(missing) ]] && exit
"${as_root[@]}" apt-get update -qq
mapfile -t packages < <(missing)
if ((${#packages[@]})); then
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends "${packages[@]}"
fi

[[ -d $unpacked ]] && exit
partial=build/bluez/partial
rm -rf $partial
mkdir -p $partial/root
kernel=$(depends linux-image-amd64 '^linux-image')
(cd $partial && apt-get download -qq "$kernel" bluez busybox-static)
for package in "$partial"/*.deb; do dpkg -x "$package" $partial/root; done
mv $partial/root $unpacked
rm -r $partial
