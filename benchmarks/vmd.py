"""Our VMD beside vmdpy and fast-vmdpy on 12,000 samples of real PPG: time, memory, agreement."""

import time
from collections.abc import Callable

import fast_vmdpy
import numpy as np
import vmdpy

from benchmarks.measure import best_seconds, peak_bytes, real_data
from glucopulse.app.output import print_table
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.signal import vmd
from glucopulse.sdk.values.arrays import Floats


def main() -> None:
    x = read_recording(real_data() / "hb-ppg" / "1.csv", rate_hz=200).values[:, 3]
    x = (x - x.mean()) / x.std()

    def ours() -> Floats:
        return vmd(x, modes=6, alpha=2000, tol=0, max_iterations=498).modes

    def peer(solve: Callable[..., tuple[Floats, Floats, Floats]], x: Floats = x) -> Floats:
        # With a tolerance of 0 both return their 498th iterate.
        modes, _, centres = solve(x, 2000, 0, 6, 0, 1, 0)
        return modes[np.argsort(centres[-1])]

    our_s, our_bytes = best_seconds(ours), peak_bytes(ours)
    rows = [("glucopulse", f"{our_s:.3f}", "1", "-")]
    for name, solve in (("vmdpy", vmdpy.VMD), ("fast-vmdpy", fast_vmdpy.VMD)):
        peer(solve, x[:100])
        start = time.process_time()
        modes = peer(solve)
        seconds = time.process_time() - start
        difference = np.abs(modes - ours()).max()
        rows.append((name, f"{seconds:.3f}", f"{seconds / our_s:.0f}", f"{difference:.0e}"))
    print_table(("", "Seconds", "Times ours", "Largest difference"), rows)
    their_bytes = peak_bytes(lambda: peer(vmdpy.VMD))
    print(
        f"Peak memory: {our_bytes / 1e6:.1f} MB, which is {our_bytes / their_bytes:.2%} of "
        f"vmdpy's {their_bytes / 1e6:.0f} MB."
    )


if __name__ == "__main__":
    main()
