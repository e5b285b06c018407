import numpy as np
import pytest

from glucopulse.sdk import InputError


@pytest.mark.parametrize("kind", ["meter", "ips", "biopac", "bhapi"])
def test_a_looping_buffer_reaches_the_driver_of_every_sensor(kind, emulate):
    recording = emulate(kind).fault("looping-buffer", at=1).device.record(3)
    values, second = recording.values, round(recording.rate_hz)
    assert not np.array_equal(values[:32], values[32:64])
    np.testing.assert_array_equal(values[second + 32 :], values[second:-32])


def test_a_replayed_file_takes_damage_within_its_range_but_no_rhythm(emulated_meter, tmp_path):
    file = tmp_path / "pulse.csv"
    file.write_text("660nm,940nm\n" + "100,240\n110,250\n" * 200)
    emulated_meter.set(replay=file, rate=100).fault("baseline-step", at=1)
    with pytest.raises(InputError, match="no fault 'irregular-rhythm'"):
        emulated_meter.fault("irregular-rhythm")
    values = emulated_meter.device.record(2).values
    assert values[98:102].tolist() == [[100, 240], [110, 250], [100, 255], [110, 255]]
