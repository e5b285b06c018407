import json
import os
import subprocess
import sys
import uuid
from importlib.util import find_spec

import pytest

# liblsl reads this once, at its first use, so the test needs a process of its own.
LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
"""
SCRIPT = """
import json, sys
import pylsl
from glucopulse.sdk import open_blocking
from glucopulse.sdk.files import LslOutlet

with open_blocking(sys.argv[1]) as device:
    outlet = LslOutlet(device.info)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "glucopulse", timeout=60)[0])
    inlet.open_stream(60)
    for event in device.events():
        outlet.push(event)
    rows = [inlet.pull_sample(60) for _ in range(3)]
    print(json.dumps([inlet.info().get_channel_labels(), rows]))
"""


@pytest.mark.skipif(find_spec("pylsl") is None, reason="the extra lsl is not installed")
def test_an_inlet_gets_the_samples_with_their_spacing(write):
    recording = write("time_s,red,ir\n0,1,2\n0.01,3,4.5\n0.02,,\n0.03,5,6\n")
    config = write(LOOPBACK_ONLY.format(session=uuid.uuid4()), "lsl_api.cfg")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, recording],
        env=os.environ | {"LSLAPICFG": str(config)},
        capture_output=True,
        check=True,
    )
    labels, rows = json.loads(done.stdout)
    assert (labels, [values for values, _ in rows]) == (["red", "ir"], [[1, 2], [3, 4.5], [5, 6]])
    assert [time - rows[0][1] for _, time in rows] == pytest.approx([0, 0.01, 0.03], abs=1e-5)
