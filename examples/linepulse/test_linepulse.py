from glucopulse.emulators.testing import SensorContract


class TestLinePulse(SensorContract):
    address = "emu://linepulse?speed=0"
    failing_address = "emu://linepulse?speed=0&faults=garbage"


def test_a_dropped_link_loses_nothing(emulate):
    sensor = emulate("linepulse").fault("drop-link", at=2).device
    assert sensor.record(5).lost_samples == 0
    assert sensor.device.reconnects == 1
