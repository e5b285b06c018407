from spot_check import heart_rate, latest_reading


def test_a_heart_rate(emulated_meter):
    """With --glucopulse-device meter://ID this one runs on a real meter."""
    assert 40 < int(heart_rate(emulated_meter.device).removesuffix(" bpm")) < 140


def test_a_bad_link_does_not_show(emulated_meter):
    emulated_meter.set(mtu=23, drop=0.02).fault("drop-link", at=12)
    assert heart_rate(emulated_meter.device).endswith("bpm")
    assert emulated_meter.device.device.reconnects == 1


def test_the_user_is_told_of_a_missing_finger(emulated_meter):
    emulated_meter.fault("finger-off", at=2)
    assert heart_rate(emulated_meter.device).startswith("No pulse")


def test_a_rate_limit_comes_and_goes(emulated_dexcom, emulated_clock):
    emulated_dexcom.fault("http-429", at=600, duration=3600)
    feed = emulated_dexcom.device
    emulated_clock.skip(600)
    assert latest_reading(feed) == "The CGM is unavailable (rate-limited)."
    emulated_clock.skip(3600)
    assert latest_reading(feed).endswith("mg/dL")
