"""Beat F1 on CapnoBase (PPG) and MIT-BIH (ECG) as `analyze` finds beats, beside the best peers."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import wfdb

from benchmarks.measure import real_data
from glucopulse.app.output import print_table
from glucopulse.sdk import Channel, ChannelKind, Recording
from glucopulse.sdk.features import analyze_recording
from glucopulse.sdk.values.arrays import Floats, Indices

_MATCH_S = 0.15
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")

Labelled = tuple[Floats, float, Indices]


def capnobase(data: Path) -> Iterator[Labelled]:
    for path in sorted((data / "capnobase").glob("*.mat")):
        with h5py.File(path) as file:
            peaks = file["labels/pleth/peak/x"][()].ravel().astype(np.intp) - 1
            yield file["signal/pleth/y"][()].ravel(), 300, peaks


def mit_bih(data: Path, lead: int = 0) -> Iterator[Labelled]:
    for path in sorted((data / "mitdb").glob("*.hea")):
        name = str(path.with_suffix(""))
        record, labels = wfdb.rdrecord(name, channels=[lead]), wfdb.rdann(name, "atr")
        is_beat = [symbol in _BEAT_SYMBOLS for symbol in labels.symbol]
        yield record.p_signal[:, 0], record.fs, labels.sample[is_beat]


def count_matches(found: Indices, labelled: Indices, rate_hz: float) -> tuple[int, int, int]:
    """Hits, false beats and missed beats, matched one to one."""
    hits = next_label = 0
    labels, reach = labelled.tolist(), _MATCH_S * rate_hz
    for peak in found.tolist():
        while next_label < len(labels) and labels[next_label] < peak - reach:
            next_label += 1
        if next_label < len(labels) and labels[next_label] <= peak + reach:
            hits, next_label = hits + 1, next_label + 1
    return hits, len(found) - hits, len(labels) - hits


def analyzed_peaks(x: Floats, rate_hz: float, kind: ChannelKind) -> Indices:
    analysis = analyze_recording(Recording((Channel(kind, kind),), x[:, None], rate_hz))
    quality = analysis.channels[0].quality
    assert quality is not None
    return quality.beats.peaks


def _score(records: list[Labelled], detect: Callable[[Floats, float], Indices]) -> tuple[str, ...]:
    counts = [count_matches(detect(x, rate_hz), peaks, rate_hz) for x, rate_hz, peaks in records]
    hits, false, missed = np.sum(counts, axis=0)
    return f"{2 * hits / (2 * hits + false + missed):.4f}", str(false), str(missed)


def main() -> None:
    import neurokit2
    import sleepecg

    def elgendi(x: Floats, rate_hz: float) -> Indices:
        cleaned = neurokit2.ppg_clean(x, sampling_rate=rate_hz)
        return np.asarray(neurokit2.ppg_findpeaks(cleaned, sampling_rate=rate_hz)["PPG_Peaks"])

    ppgs = list(capnobase(real_data()))
    rows = [
        ("CapnoBase", "glucopulse", *_score(ppgs, partial(analyzed_peaks, kind=ChannelKind.PPG))),
        ("", "NeuroKit2 Elgendi", *_score(ppgs, elgendi)),
    ]
    for lead in (0, 1):
        ecgs = list(mit_bih(real_data(), lead))
        ours = _score(ecgs, partial(analyzed_peaks, kind=ChannelKind.ECG))
        rows.append((f"MIT-BIH lead {lead + 1}", "glucopulse", *ours))
        rows.append(("", "SleepECG", *_score(ecgs, sleepecg.detect_heartbeats)))
    print_table(("Data", "Detector", "F1", "False", "Missed"), rows)


if __name__ == "__main__":
    main()
