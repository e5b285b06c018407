"""Publishing samples as a Lab Streaming Layer stream. Needs the extra `lsl`."""

from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.events import Event, Samples


class LslOutlet:
    """A stream that any Lab Streaming Layer program on the local network can read.

    Pass `push` as `on_event` to `Device.record`. A gap shows as a jump in the time stamps.

    Args:
        info: That of the device whose samples will be pushed.
        name: The stream's name.

    Raises:
        InputError: The device gives no waveform.
        MissingExtraError: The extra `lsl` is not installed.
    """

    def __init__(self, info: DeviceInfo, name: str = "glucopulse") -> None:
        if info.rate_hz is None:
            raise InputError(f"{info.model} gives no waveform to publish. Name a pulse source.")
        self._lsl = import_extra("pylsl", "lsl")
        kinds = {channel.kind.upper() for channel in info.channels}
        stream = self._lsl.StreamInfo(
            name,
            kinds.pop() if len(kinds) == 1 else "Physio",
            len(info.channels),
            info.rate_hz,
            "double64",
            f"{name} {info.serial or info.model}",
        )
        stream.set_channel_labels([channel.name for channel in info.channels])
        stream.set_channel_types([channel.kind.upper() for channel in info.channels])
        stream.set_channel_units([channel.unit for channel in info.channels])
        self._outlet = self._lsl.StreamOutlet(stream)
        self._offset_s: float | None = None

    def push(self, event: Event) -> None:
        """Publish an event's samples.

        Args:
            event: Any event. One without samples is ignored.
        """
        if not isinstance(event, Samples):
            return
        last_s = event.time.timestamp() + (len(event.values) - 1) / event.rate_hz
        if self._offset_s is None:
            self._offset_s = self._lsl.local_clock() - last_s
        self._outlet.push_chunk(event.values.tolist(), last_s + self._offset_s)
