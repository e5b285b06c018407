"""Measurements behind the figures in the docs. Run one with `python -m benchmarks.NAME`."""

import os

# Ratios to a peer mean little if one side quietly uses more cores.
for _variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ.setdefault(_variable, "1")
