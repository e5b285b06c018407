#!/usr/bin/env bash
# Installs the AVR compiler, Arduino's core and the simulator.
set -euo pipefail

if ! command -v apt-get >/dev/null; then
    echo "The tests on a simulated Arduino need Debian's packages." >&2
    [[ ${CI:-} != true ]]
    exit
fi

missing=()
for package in gcc libc6-dev gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
        missing+=("$package")
done
((${#missing[@]})) || exit 0
as_root=()
((EUID == 0)) || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}"
