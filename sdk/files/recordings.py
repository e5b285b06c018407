"""One way in for every recording layout."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from glucopulse.sdk.channels import ChannelKind, recognise_channel
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.recording import Recording


def read_recording(
    path: str | PathLike[str],
    *,
    rate_hz: float | None = None,
    channels: Mapping[str, str] | None = None,
    tz: str | None = None,
    date_order: str | None = None,
) -> Recording:
    """Read a recording. `channels` overrides kinds by name."""
    path = Path(path)
    names, units = ["ppg"], None
    if path.suffix == ".acq":
        import bioread

        data = bioread.read(str(path))
        names, units = [c.name for c in data.channels], [c.units for c in data.channels]
        held = [np.repeat(c.data, c.frequency_divider) for c in data.channels]
        values = np.column_stack([c[: min(map(len, held))] for c in held])
        rate_hz = data.samples_per_second
    elif path.suffix in (".hea", ".dat"):
        import wfdb

        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
        names, units, values, rate_hz = record.sig_name, record.units, record.p_signal, record.fs
    elif path.suffix == ".mat":
        from scipy.io import loadmat

        values = next(v for k, v in loadmat(path).items() if not k.startswith("__"))
        if values.dtype.names:
            names = [f"{name[3:]}nm" for name in values.dtype.names]
            values = np.hstack(list(values[0, 0]))
    elif path.suffix == ".bin":
        values = np.fromfile(path, np.uint8)[:, None]
    elif path.suffix == ".txt":
        values = np.array(path.read_text().split(), float)[:, None]
    else:
        header, *lines = path.read_text("utf-8-sig").splitlines()
        names = header.split(",")
        lines = [f"{x},".replace(",,", ",nan,").replace(",,", ",nan,")[:-1] for x in lines]
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
        if names[0] == "time_s":
            rate_hz = round((len(values) - 1) / (values[-1, 0] - values[0, 0]), 6)
            names, values = names[1:], values[:, 1:]
    if rate_hz is None:
        raise InputError(f"{path} stores no sample rate. Give it with --rate.")
    found = [recognise_channel(n, u) for n, u in zip(names, units or [""] * 64, strict=False)]
    found = [replace(c, kind=ChannelKind((channels or {}).get(c.name, c.kind))) for c in found]
    return Recording(tuple(found), values, float(rate_hz))
