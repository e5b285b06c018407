import numpy as np
import pytest

from glucopulse.sdk.files import read_recording, write_recording
from tests.sdk.signal.waves import ecg, light, noise, ppg, recording, times


@pytest.fixture
def save(tmp_path):
    def write(signals):
        write_recording(signals, tmp_path / "in.csv")
        return tmp_path / "in.csv"

    return write


def test_json_has_each_channel_and_the_features(cli, save):
    signals = recording(250, ecg=ecg(early_s=0.3), ppg=ppg(30, 250), eda=noise(7500))
    result = cli("analyze", save(signals), "--json")
    channels = result.json["channels"]
    assert (result.status, result.json["rate_hz"]) == (0, 250)
    assert [(c["name"], c["kind"], c["usable"], len(c["reasons"])) for c in channels] == [
        ("ecg", "ecg", True, 0),
        ("ppg", "ppg", True, 0),
        ("eda", "other", False, 1),
    ]
    assert [c["heart_rate_bpm"] for c in channels] == [pytest.approx(72, abs=0.5)] * 2 + [None]
    assert [len(c["beats_s"]) for c in channels] == [36, 36, 0]
    assert result.json["arrival_s"] == pytest.approx(0.3, abs=0.02)
    assert result.json["features"]["skewness/ppg"] > 0


def test_a_dead_channel_is_explained_and_the_others_give_features(cli, save):
    signals = light()
    signals.values[:, 1] = 0
    result = cli("analyze", save(signals))
    assert "850nm: The signal is flat" in result.out
    assert "r/660nm/940nm" in result.out
    assert "r/660nm/850nm" not in result.out


def test_a_kind_can_be_given(cli, save):
    file = save(recording(250, left=ecg(), right=ppg(30, 250)))
    result = cli("analyze", file, "--channel", "left=ecg", "--channel", "right=ppg", "--json")
    assert [c["usable"] for c in result.json["channels"]] == [True, True]


@pytest.mark.parametrize("samples", [1, 200])
def test_too_short_states_the_length_needed(cli, save, tmp_path, samples):
    file = save(recording(ppg=ppg()[:samples]))
    result = cli("analyze", file, "--plot", tmp_path / "short.png", "--json")
    assert "at least 8 s" in result.json["channels"][0]["reasons"][0]
    assert result.json["features"] == {}


def test_denoised_keeps_rate_length_units_polarity_and_names(cli, save, tmp_path):
    pulse, drift = -50 * ppg(30, 250), 80 * np.sin(times(30, 250))
    signals = recording(250, red=9000 + pulse + drift, ecg=ecg() + 3, eda=drift)
    signals.values[700] = np.nan
    assert cli("analyze", save(signals), "--denoised", tmp_path / "out.csv").status == 0
    out = read_recording(tmp_path / "out.csv")
    assert (out.rate_hz, out.channels, out.lost_samples) == (250, signals.channels, 1)
    assert np.nanstd(out.values[:, 0] - pulse) < 0.1 * pulse.std()
    assert np.nanstd(out.values[:, 1] - ecg()) < 0.3 * ecg().std()
    np.testing.assert_array_equal(out.values[:, 2], signals.values[:, 2])


def test_a_plot_takes_any_channel_name(cli, save, tmp_path):
    file = save(recording(**{r"ppg $\bad{$ 脉": ppg()}))
    assert cli("analyze", file, "--plot", tmp_path / "out.png").status == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("option", "name"),
    [("--denoised", "in.csv"), ("--denoised", "no/out.csv"), ("--plot", "a.doc")],
)
def test_a_bad_target_is_refused_and_the_input_kept(cli, save, tmp_path, option, name):
    file = save(light(10))
    before = file.read_bytes()
    assert cli("analyze", file, option, tmp_path / name).status == 2
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("pattern", "options", "least_share"),
    [
        ("hb-ppg/[0-9]*.csv", ("--rate", 200), 0.95),
        ("mazandaran/*.mat", ("--rate", 2175), 0.8),
        ("hkg-07c-plus/*.bin", ("--rate", 202.3), 1),
        ("biopac/ecg-ppg.acq", (), 1),
    ],
)
def test_real_recordings_are_usable(cli, real_data, pattern, options, least_share):
    usable = []
    for file in sorted(real_data.glob(pattern)):
        document = cli("analyze", file, *options, "--json").json
        beating = [c for c in document["channels"] if c["kind"] != "other"]
        usable.append(all(c["usable"] for c in beating) and bool(document["features"]))
        assert None not in document["features"].values()
    assert np.mean(usable) >= least_share
