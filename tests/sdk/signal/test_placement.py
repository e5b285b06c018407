import numpy as np
import pytest

from glucopulse.sdk import Channel, ChannelKind, Recording
from glucopulse.sdk.signal import placement_advice
from tests.sdk.signal.waves import noise, ppg, recording

FULL = 2.0**18
PULSE = ppg(20)
HISS = noise(len(PULSE), 3)


def advise(x):
    channel = Channel("940nm", ChannelKind.PPG, wavelength_nm=940, limits=(0, FULL))
    return placement_advice(Recording((channel,), np.clip(x, 0, FULL)[:, None], 100))


def finger(level=0.4, depth=0.02):
    return level * FULL * (1 - depth * PULSE) + HISS


@pytest.mark.parametrize(
    ("code", "x"),
    [
        ("good", finger()),
        ("good", np.concatenate([np.zeros(900), finger()])),
        ("waiting", finger()[:150]),
        ("waiting", np.empty(0)),
        ("no-finger", 200 + HISS),
        ("no-finger", 0.4 * FULL + HISS),
        ("hold-still", finger() + 300 * HISS.cumsum()),
        ("too-bright", finger(level=1.005)),
        ("warm-hand", finger(depth=0.001)),
        ("press-less", finger(level=0.8, depth=0.001)),
    ],
)
def test_advice(code, x):
    advice = advise(x)
    assert advice.code == code
    assert advice.sentence.count(".") == 1


def test_an_amplified_pulse_has_no_depth_to_judge():
    assert placement_advice(recording(ppg=2000 + PULSE)).code == "good"


def test_the_worst_channel_decides():
    assert placement_advice(recording(red=PULSE, ir=0 * PULSE)).code == "no-finger"
