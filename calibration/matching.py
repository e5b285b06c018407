"""Whether a recording comes from the sensor that a calibration was made with."""

from collections.abc import Sequence
from dataclasses import replace

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.recording import Recording


def conformed(
    recording: Recording, channels: Sequence[Channel], device_id: str | None, *, emulated: bool
) -> Recording:
    """The recording with just these channels, in this order and under these names."""
    if problem := other_meter(device_id, recording.device_id):
        raise problem
    if emulated and recording.device_id and not recording.emulated:
        raise _wrong("The calibration was made on an emulator, and this is a real meter.")
    columns = [_column_of(channel, recording.channels) for channel in channels]
    found = [column for column in columns if column is not None]
    if len(set(found)) < len(channels):
        raise _wrong(
            f"The calibration needs the channels {', '.join(c.name for c in channels)}, "
            f"but this recording has {', '.join(c.name for c in recording.channels)}."
        )
    renamed = tuple(
        replace(recording.channels[column], name=channel.name)
        for column, channel in zip(found, channels, strict=True)
    )
    return replace(recording, channels=renamed, values=recording.values[:, found])


def other_meter(calibrated: str | None, used: str | None) -> InputError | None:
    """The refusal of a meter that is known not to be the calibrated one."""
    if calibrated and used not in (None, calibrated):
        return _wrong(f"The calibration belongs to meter {calibrated}, not {used}.")
    return None


def _column_of(wanted: Channel, channels: Sequence[Channel]) -> int | None:
    alike = [
        column
        for column, channel in enumerate(channels)
        if (channel.kind, channel.wavelength_nm) == (wanted.kind, wanted.wavelength_nm)
    ]
    if len(alike) > 1:
        alike = [c for c in alike if channels[c].name.casefold() == wanted.name.casefold()]
    return alike[0] if alike else None


def _wrong(cause: str) -> InputError:
    return InputError(f"{cause} Use that sensor, or calibrate this one.", reason="wrong-meter")
