"""`glucopulse analyze`: the quality, beats and features of one recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import options, output
from glucopulse.sdk import Recording

if TYPE_CHECKING:
    from glucopulse.sdk.features import Analysis, ChannelAnalysis

app = typer.Typer()


@app.command()
def analyze(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    rate: options.Rate = None,
    channel: options.Channels = None,
    denoised: Annotated[
        Path | None,
        typer.Option("--denoised", metavar="OUT.csv", help="Save it without drift and noise."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="OUT.png", help="Draw the channels and their beats."),
    ] = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a recording's quality, find its beats and measure its pulse features."""
    from glucopulse.sdk.features import analyze_recording
    from glucopulse.sdk.files import read_recording, write_recording
    from glucopulse.sdk.signal import denoise_recording

    for target in filter(None, (denoised, plot)):
        options.check_target(target, file)
    kinds = options.parse_assignments(channel)
    recording = read_recording(file, rate_hz=rate, channels=kinds, tz=tz, date_order=date_order)
    for note in recording.notes:
        output.warn(note)
    with output.progress_bars() as progress:
        analysis = analyze_recording(recording, progress=progress)
        if plot:
            from glucopulse.app.analysis_plot import save_plot

            save_plot(recording, analysis, plot)
        if denoised:
            for note in write_recording(denoise_recording(recording, progress=progress), denoised):
                output.warn(note)
    if as_json:
        output.print_json(_document(recording, analysis))
    else:
        _print(recording, analysis)


def _document(recording: Recording, analysis: "Analysis") -> dict[str, object]:
    return {
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "emulated": recording.emulated,
        "channels": [_channel_document(result) for result in analysis.channels],
        "features": analysis.features,
        "no_features": analysis.no_features,
        "arrival_s": analysis.arrival_s,
        "notes": recording.notes,
        "warnings": analysis.warnings,
    }


def _channel_document(result: "ChannelAnalysis") -> dict[str, object]:
    quality = result.quality
    return {
        "name": result.channel.name,
        "kind": result.channel.kind,
        "usable": result.usable,
        "problems": result.problems,
        "reasons": result.reasons,
        "good_share": quality.good_share if quality else None,
        "inverted": quality.beats.inverted if quality else None,
        "heart_rate_bpm": result.heart_rate_bpm,
        "irregular": result.irregular,
        "beats_s": quality.beats.times_s.round(4) if quality else [],
    }


def _print(recording: Recording, analysis: "Analysis") -> None:
    if recording.emulated:
        output.say(output.EMULATED)
    output.say(f"{recording.duration_s:.1f} s at {recording.rate_hz:g} Hz")
    columns = ("Channel", "Kind", "Usable", "Good", "Beats", "Heart rate")
    output.print_table(columns, map(_row, analysis.channels))
    for result in analysis.channels:
        for reason in result.reasons:
            output.say(f"{result.channel.name}: {reason}")
    for warning in analysis.warnings:
        output.say(warning)
    if analysis.arrival_s is not None:
        output.say(f"The pulse peaks {1000 * analysis.arrival_s:.0f} ms after the R peak.")
    if analysis.no_features:
        output.say(f"No pulse features. {analysis.no_features}")
    else:
        rows = ((name, f"{value:.4f}") for name, value in analysis.features.items())
        output.print_table(("Feature", "Value"), rows)


def _row(result: "ChannelAnalysis") -> tuple[object, ...]:
    quality, bpm = result.quality, result.heart_rate_bpm
    return (
        result.channel.name,
        result.channel.kind,
        "yes" if result.usable else "no",
        quality and f"{quality.good_share:.0%}",
        quality and len(quality.beats.times_s),
        bpm and f"{bpm:.0f} bpm",
    )
