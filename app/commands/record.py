"""`glucopulse record`: save what a device delivers."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.sources import ReadOptions, open_sensor
from glucopulse.sdk import (
    DeviceError,
    Event,
    InputError,
    Recording,
    Samples,
    Status,
    StatusKind,
)
from glucopulse.sdk.support.progress import Progress

app = typer.Typer()

_WORTH_TELLING = (StatusKind.NOTICE, StatusKind.RATE_MISMATCH, StatusKind.FINGER_OFF)


@app.command()
def record(
    address: Annotated[str, typer.Argument(help="A device, an emulator or a file.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv, .edf or .bdf file.")],
    seconds: Annotated[
        float | None, typer.Option("--seconds", help="How long. Without it, a file is read whole.")
    ] = None,
    rate: options.Rate = None,
    channel: options.Channels = None,
    lsl: Annotated[
        bool, typer.Option("--lsl", help="Also publish to the local network, as an LSL stream.")
    ] = False,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    as_json: options.AsJson = False,
) -> None:
    """Record a device to a file, or convert a recording. Ctrl-C keeps what has arrived."""
    from glucopulse.sdk.files.recordings.writing import check_writable

    check_writable(out)
    session = _Session(out, options.parse_assignments(channel))
    recording = asyncio.run(session.run(address, ReadOptions(rate, tz, date_order), seconds, lsl))
    if as_json:
        output.print_json({
            "samples": len(recording.values),
            "rate_hz": recording.rate_hz,
            "lost_samples": recording.lost_samples,
            "reconnects": session.reconnects,
            "out": out,
            "start": recording.start,
            "channels": [{"name": c.name, "kind": c.kind} for c in recording.channels],
            "emulated": recording.emulated,
            "rate_fault": recording.rate_fault,
            "interrupted": session.interrupted,
        })  # fmt: skip
    else:
        names = ", ".join(channel.name for channel in recording.channels)
        output.say(f"Saved {recording.duration_s:.1f} s of {names} to {out}.")
        output.say(
            f"{len(recording.values):,} samples at {recording.rate_hz:.6g} Hz, "
            f"{recording.lost_samples:,} lost, {session.reconnects} reconnects."
        )
        if recording.emulated:
            output.say(output.EMULATED)
    if session.interrupted:
        raise typer.Exit(output.INTERRUPTED_STATUS)


class _Session:
    """One recording, which ends in the file however it is cut short."""

    def __init__(self, out: Path, kinds: dict[str, str]) -> None:
        self.reconnects = 0
        self.interrupted = False
        self._out = out
        self._kinds = kinds
        self._told: set[Status] = set()

    async def run(
        self, address: str, read_as: ReadOptions, seconds: float | None, lsl: bool
    ) -> Recording:
        from glucopulse.sdk.files import LslOutlet
        from glucopulse.sdk.files.recordings.reading import with_kinds

        async with open_sensor(address, read_as) as device:
            source = getattr(device.driver, "path", None) if device.finite else None
            if source and self._out.exists() and self._out.samefile(source):
                raise InputError(f"{self._out} is the file being read. Give --out another name.")
            self._channels = with_kinds(device.info.channels, self._kinds)
            outlet = LslOutlet(replace(device.info, channels=self._channels)) if lsl else None
            with output.progress_bars() as progress:

                def on_event(event: Event) -> None:
                    if outlet:
                        outlet.push(event)
                    self._show(event, seconds, progress)

                try:
                    recording = await device.record(seconds, on_event)
                except asyncio.CancelledError:
                    recording, self.interrupted = device.recorded(), True
                    if not len(recording.values):
                        raise
                except DeviceError as error:
                    raise self._rescued(error, device.recorded()) from error
            self.reconnects = device.reconnects
            return self._save(recording)

    def _show(self, event: Event, seconds: float | None, progress: Progress) -> None:
        if isinstance(event, Samples) and seconds:
            progress("Recording", event.index, round(seconds * event.rate_hz))
        elif isinstance(event, Status) and event.kind in _WORTH_TELLING and event not in self._told:
            self._told.add(event)
            output.warn(event.detail or "No finger is on the sensor.")

    def _rescued(self, error: DeviceError, arrived: Recording) -> DeviceError:
        if not len(arrived.values):
            return DeviceError(str(error), reason=error.reason)
        saved = self._save(arrived)
        message = f"{error} The {saved.duration_s:.1f} s that had arrived are in {self._out}."
        return DeviceError(message, reason=error.reason)

    def _save(self, recording: Recording) -> Recording:
        from glucopulse.sdk.files import write_recording

        recording = replace(recording, channels=self._channels)
        for note in write_recording(recording, self._out):
            output.warn(note)
        return recording
