"""A whole estimate from 60 s of four real channels, beside NeuroKit2's processing of the four."""

import neurokit2

from benchmarks.measure import best_seconds, real_data
from glucopulse.app.output import print_table
from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk import Recording
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods.base import Example, get_method

_RECORDINGS = ("1", "5", "137", "171", "241")
_ROUNDS = 3


def main() -> None:
    method = get_method("aot-vmd-fuzzy")
    # Only the model's size matters here, so it is fitted on an emulated day.
    model = method.fit(emulated_examples(method, days=1, per_day=48, seconds=20))

    def race(recording: Recording) -> tuple[float, float]:
        def ours() -> object:
            return model.predict([Example(method.extract(recording))])

        def peer() -> object:
            return [neurokit2.ppg_process(x, sampling_rate=200) for x in recording.values.T]

        # Taking turns gives both the same share of a busy machine's quiet moments.
        rounds = [(best_seconds(ours), best_seconds(peer, 1)) for _ in range(_ROUNDS)]
        return min(pair[0] for pair in rounds), min(pair[1] for pair in rounds)

    rows = []
    for name in _RECORDINGS:
        our_s, peer_s = race(read_recording(real_data() / "hb-ppg" / f"{name}.csv", rate_hz=200))
        rows.append((name, f"{1e3 * our_s:.1f}", f"{1e3 * peer_s:.0f}", f"{peer_s / our_s:.1f}"))
    print_table(("Hb-PPG recording", "Estimate, ms", "ppg_process, ms", "Times faster"), rows)


if __name__ == "__main__":
    main()
