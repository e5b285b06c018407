"""The sequencer and its timeline, fed with arrivals whose true times are known."""

from datetime import UTC, datetime

import numpy as np
import pytest

from glucopulse.sdk import Block, Clock, Gap, Samples, Status, StatusKind
from glucopulse.sdk.devices.sequencer import Sequencer
from glucopulse.sdk.devices.timeline import Timeline

START = datetime(2026, 3, 1, 7, tzinfo=UTC)


class Stream:
    def __init__(self, announced_hz, *, exact=True, counter=True, paced=True, length=None):
        self.timeline = Timeline(announced_hz, exact=exact)
        self.sequencer = Sequencer(self.timeline, Clock(START, 0), paced=paced, length=length)
        self.counter = counter
        self.events = []

    def block(self, first, stop, arrived):
        values = np.arange(first, stop, dtype=float)[:, None]
        self.events += self.sequencer.accept(
            Block(values, first if self.counter else None, arrived)
        )

    def play(self, true_hz, until_s, arrival=lambda s: s, *, from_s=0, size=4):
        """Blocks measured from `from_s` on; `arrival` maps a measuring time to its arrival."""
        latest = 0
        for first in range(round(from_s * true_hz), round(until_s * true_hz), size):
            latest = max(latest, arrival((first + size) / true_hz))
            self.block(first, first + size, latest)
        return self

    def only(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def time_errors_s(self, true_hz):
        """How far each block's time is from when its first sample was measured."""
        return np.array(
            [
                (e.time - START).total_seconds() - e.values[0, 0] / true_hz
                for e in self.only(Samples)
            ]
        )


def jitter(seed, mean_s):
    random = np.random.default_rng(seed)
    return lambda second: second + random.exponential(mean_s)


def in_bursts(second):
    return np.ceil(second / 0.5) * 0.5


def stalled(from_s, until_s, catching_up=1000):
    """Nothing for a while, then the backlog at `catching_up` times the rate."""
    return lambda s: s if s < from_s else max(s, until_s + (s - from_s) / catching_up)


@pytest.mark.parametrize("exact", [True, False])
def test_bursts_give_evenly_spaced_times(exact):
    stream = Stream(200, exact=exact).play(200, 30, in_bursts)
    assert np.abs(stream.time_errors_s(200)).max() < 0.001
    assert stream.only(Status) == []


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("true_hz", "within_s"), [(55, 8), (120, 12), (270, 8)])
def test_a_wrong_rate_is_flagged_once_and_stays_a_fault(exact, true_hz, within_s):
    stream = Stream(135, exact=exact).play(true_hz, within_s, jitter(1, 0.003), size=1)
    assert stream.timeline.fault is not None
    stream.play(true_hz, 60, from_s=within_s, size=1)
    assert [status.kind for status in stream.only(Status)] == [StatusKind.RATE_MISMATCH]
    assert f"announces 135 Hz but delivers {true_hz} Hz" in stream.timeline.fault


@pytest.mark.parametrize("exact", [True, False])
def test_a_rate_that_falls_late_in_a_stream_is_flagged(exact):
    stream = Stream(100, exact=exact).play(100, 207, lambda s: max(s, 200 + 2 * (s - 200)), size=10)
    assert "delivers 50 Hz" in stream.timeline.fault


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("seconds", "delay_s", "error_hz"), [(10, 0.005, 0.1), (20, 0.03, 0.2)])
def test_the_true_rate_is_measured_through_jitter(seed, seconds, delay_s, error_hz):
    stream = Stream(200, exact=False, counter=False).play(202.3, seconds, jitter(seed, delay_s))
    assert stream.timeline.rate_hz == pytest.approx(202.3, abs=error_hz)
    assert abs(stream.time_errors_s(202.3)[-1]) < 0.02
    assert stream.only(Status) == []


def test_the_true_rate_is_measured_through_bursts():
    stream = Stream(200, exact=False, counter=False).play(202.3, 15, in_bursts, size=1)
    assert stream.timeline.rate_hz == pytest.approx(202.3, abs=0.1)


def test_an_unnoticed_loss_does_not_pass_for_a_slow_clock():
    stream = Stream(200, exact=False, counter=False).play(202.3, 10).play(202.3, 20, from_s=11)
    assert stream.timeline.rate_hz == pytest.approx(202.3, abs=0.01)


def test_an_exact_rate_is_never_replaced():
    assert Stream(200).play(202.3, 20).timeline.rate_hz == 200


@pytest.mark.parametrize("ppm", [20, -20])
def test_drift_over_a_day_is_followed(ppm):
    true_hz = 10 * (1 + ppm * 1e-6)
    stream = Stream(10).play(true_hz, 86400, jitter(2, 0.05), size=200)
    errors = stream.time_errors_s(true_hz)
    assert np.abs(errors).max() < 0.6  # Left alone it would reach 1.7 s.
    assert np.abs(np.diff(errors)).max() < 0.05
    assert stream.only(Status) == []


@pytest.mark.parametrize("catching_up", [1000, 3, 1.5])
@pytest.mark.parametrize("lost_at_s", [2, 30])
def test_a_backlog_after_a_reconnect_raises_no_alarm_and_moves_no_time(lost_at_s, catching_up):
    stream = Stream(100).play(100, lost_at_s)
    stream.sequencer.interrupt()
    stream.play(100, 120, stalled(lost_at_s, lost_at_s + 20, catching_up), from_s=lost_at_s)
    assert stream.only(Status | Gap) == []
    assert np.abs(stream.time_errors_s(100)).max() < 0.001


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_a_loaded_host_raises_no_alarm(exact, seed):
    random = np.random.default_rng(seed)
    # Busy for up to 3 s at a time, and then it works through the queue.
    wakes = np.cumsum(random.choice([0.02, 0.3, 1.0, 3.0], 3000, p=[0.8, 0.1, 0.06, 0.04]))

    def arrival(second):
        wake = wakes[np.searchsorted(wakes, second)]
        return wake + 0.1 + 0.02 * (second - wake)

    stream = Stream(100, exact=exact).play(100, 60, arrival)
    assert stream.only(Status) == []
    assert stream.timeline.rate_hz == pytest.approx(100, rel=0.002)


def test_without_a_counter_the_loss_across_a_restart_comes_from_the_time():
    stream = Stream(200, exact=False, counter=False).play(202.3, 20, jitter(3, 0.003))
    stream.sequencer.interrupt()
    stream.play(202.3, 60, jitter(4, 0.003), from_s=50)
    [gap] = stream.only(Gap)
    assert not gap.exact
    assert gap.count == pytest.approx(30 * 202.3, abs=6)
    assert abs(stream.time_errors_s(202.3)[-1]) < 0.03
    assert stream.only(Status) == []


@pytest.mark.parametrize(("counter", "gaps"), [(False, [(4, 2, False)]), (True, [])])
def test_rejected_packets_are_losses_only_without_a_counter(counter, gaps):
    stream = Stream(100, counter=counter)
    stream.block(0, 4, 0.04)
    stream.events += stream.sequencer.accept(Status(StatusKind.REJECTED_DATA, value=2))
    stream.block(4, 8, 0.1)
    assert [(gap.index, gap.count, gap.exact) for gap in stream.only(Gap)] == gaps


def test_repeats_are_dropped_jumps_become_gaps_and_a_known_length_ends_it():
    stream = Stream(100, length=18)
    for first, stop in [(0, 4), (0, 4), (2, 6), (10, 14), (14, 30)]:
        stream.block(first, stop, stop / 100)
    delivered = np.concatenate([event.values[:, 0] for event in stream.only(Samples)])
    assert delivered.tolist() == [*range(6), *range(10, 18)]
    assert [(gap.index, gap.count, gap.exact) for gap in stream.only(Gap)] == [(6, 4, True)]
    assert stream.sequencer.finished


def test_a_replay_has_the_same_times_at_any_speed():
    in_real_time = Stream(100, paced=False).play(100, 20)
    flat_out = Stream(100, paced=False).play(100, 20, lambda second: second / 500)
    assert [e.time for e in flat_out.events] == [e.time for e in in_real_time.events]


def test_a_device_far_too_fast_is_faulted_before_it_has_filled_a_recording():
    assert "delivers 400 Hz" in Stream(100, exact=False).play(400, 2.5).timeline.fault
    backlog = Stream(25, exact=False).play(25, 6.5, lambda s: max(s - 4, s / 30))
    assert not backlog.only(Status)
