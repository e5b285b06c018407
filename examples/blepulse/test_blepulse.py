from glucopulse.emulators.testing import SensorContract


class TestBlePulse(SensorContract):
    address = "emu://blepulse?speed=0"


def test_what_a_dropped_link_costs_is_counted(emulate):
    sensor = emulate("blepulse").fault("drop-link", at=2).device
    recording = sensor.record(5)
    assert sensor.device.reconnects == 1
    assert 0 < recording.lost_samples < 100
