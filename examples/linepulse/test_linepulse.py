from glucopulse.emulators.testing import SensorContract


class TestLinePulse(SensorContract):
    address = "emu://linepulse?speed=0"
    failing_address = "emu://linepulse?speed=0&faults=unplug@0.5"


def test_a_dropped_link_leaves_a_gap(emulate):
    sensor = emulate("linepulse").fault("drop-link", at=2).device
    assert 0 < sensor.record(5).lost_samples < 100
    assert sensor.device.reconnects == 1
