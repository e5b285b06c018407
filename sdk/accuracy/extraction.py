"""From a study's rows to examples, one recording in memory per process."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from glucopulse.sdk.accuracy.cache import FeatureCache
from glucopulse.sdk.accuracy.conditions import conditions_of, noted_conditions
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.files.tables.text import name_lines
from glucopulse.sdk.methods.base import Example, Method, channels_used
from glucopulse.sdk.methods.pulse_rate import pulse_rate
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.channels import Channel, spelled_like
from glucopulse.sdk.values.recording import SAME_RATE_FACTOR, Recording
from glucopulse.sdk.values.study import RowProblem, Study, StudyRow

_MOST_NAMED = 5


@dataclass(frozen=True)
class Extraction:
    """The examples of a study, `rows` in step with them, and every line that gave none.

    `refused` recordings were readable but too poor to use. `problems` are bad rows, the study's own
    included. `repeated` rows hold the same samples as an earlier one: they are left out, so that no
    recording can be both fitted on and tested on.
    """

    examples: tuple[Example, ...]
    rows: tuple[StudyRow, ...]
    channels: tuple[Channel, ...]
    refused: tuple[RowProblem, ...] = ()
    problems: tuple[RowProblem, ...] = ()
    repeated: tuple[RowProblem, ...] = ()
    warnings: tuple[str, ...] = ()
    device_ids: tuple[str, ...] = ()
    emulated: bool = False
    tz: str | None = None
    date_order: str | None = None
    channel_kinds: Mapping[str, str] | None = None

    def recording(self, row: StudyRow) -> Recording:
        """Read one row's samples again."""
        recording = read_recording(
            row.recording,
            rate_hz=row.rate_hz,
            channels=self.channel_kinds,
            tz=self.tz,
            date_order=self.date_order,
        )
        return replace(recording, channels=spelled_like(recording.channels, self.channels))


@dataclass(frozen=True)
class _Measured:
    row: StudyRow
    features: Arrays
    fingerprint: bytes
    header: Recording
    """The recording without its samples."""
    pulse_rate_bpm: float | None
    conditions: dict[str, float]


def extract_study(
    study: Study,
    method: Method,
    *,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
    cache: bool = True,
    tz: str | None = None,
    date_order: str | None = None,
    channels: Mapping[str, str] | None = None,
) -> Extraction:
    """Extract each row's features. A bad row is reported; only a study with no good one raises.

    `tz` and `date_order` apply to recordings that have a column of clock times. `channels` gives
    kinds by name, as in `read_recording`.
    """
    store = FeatureCache.default() if cache else None
    measure = partial(
        _measure, method=method, store=store, tz=tz, date_order=date_order, channels=channels
    )
    # Workers may have another working folder.
    rows = [replace(row, recording=row.recording.absolute()) for row in study.rows]
    try:
        outcomes = map_jobs(
            measure, rows, task="Extracting features", jobs=jobs, dask=dask, progress=progress
        )
        layouts = {n: o.header.channels for n, o in enumerate(outcomes) if isinstance(o, _Measured)}
        for usual, _ in Counter(layouts.values()).most_common(1):
            for number, own in layouts.items():
                if spelled_like(own, usual) != own:
                    outcomes[number] = measure(rows[number], usual=usual)
    finally:
        if store:
            store.prune()

    measured: list[_Measured] = []
    refused: list[RowProblem] = []
    problems = list(study.problems)
    for row, outcome in zip(study.rows, outcomes, strict=True):
        if isinstance(outcome, _Measured):
            measured.append(outcome)
        else:
            left_out = refused if isinstance(outcome, UnusableSignalError) else problems
            left_out.append(RowProblem(row.line, str(outcome)))
    if not measured:
        raise _nothing_usable(study, refused, problems)

    measured, strangers = _with_usual_channels(measured, method)
    measured, repeated = _without_repeats(measured)
    headers = [item.header for item in measured]
    device_ids = sorted({header.device_id for header in headers if header.device_id})
    return Extraction(
        examples=tuple(_example(item) for item in measured),
        rows=tuple(item.row for item in measured),
        channels=headers[0].channels,
        refused=tuple(refused),
        problems=tuple(sorted(problems + strangers, key=lambda problem: problem.line)),
        repeated=tuple(repeated),
        warnings=(*_warnings(measured, repeated), *_costly(headers[0].channels, refused)),
        device_ids=tuple(device_ids),
        emulated=study.emulated or any(header.emulated for header in headers),
        tz=tz,
        date_order=date_order,
        channel_kinds=channels,
    )


def _measure(
    row: StudyRow,
    *,
    method: Method,
    store: FeatureCache | None,
    tz: str | None,
    date_order: str | None,
    channels: Mapping[str, str] | None,
    usual: Sequence[Channel] = (),
) -> _Measured | InputError | UnusableSignalError:
    # Errors are rebuilt because a caught one holds the samples, through its traceback.
    try:
        recording = read_recording(
            row.recording, rate_hz=row.rate_hz, channels=channels, tz=tz, date_order=date_order
        )
        recording = replace(recording, channels=spelled_like(recording.channels, usual))
        method.check_channels(recording.channels)
        if recording.rate_fault:
            raise UnusableSignalError(recording.rate_fault)
        features = store.features(recording, method) if store else method.extract(recording)
    except UnusableSignalError as error:
        return UnusableSignalError(f"{row.recording.name}: {error}")
    except InputError as error:
        return InputError(str(error))
    except OSError as error:
        return InputError(f"Cannot read {row.recording} ({error.strerror}). Check the path.")
    header = replace(recording, values=np.empty((0, len(recording.channels))))
    rate, conditions = pulse_rate(recording, features), conditions_of(recording)
    return _Measured(row, features, fingerprint(recording), header, rate, conditions)


def fingerprint(recording: Recording) -> bytes:
    """The same for the same signals, whatever the file's name, format or order of columns."""
    # Single precision, so that a copy saved with fewer digits or as float32 is likely to match.
    columns = (np.nan_to_num(column).astype(np.float32) + 0 for column in recording.values.T)
    return b"".join(sorted(hashlib.sha256(column.tobytes()).digest() for column in columns))


def _with_usual_channels(
    measured: Sequence[_Measured], method: Method
) -> tuple[list[_Measured], list[RowProblem]]:
    layouts = [
        ", ".join(sorted(channel.name for channel in channels_used(method, item.header.channels)))
        for item in measured
    ]
    usual = Counter(layouts).most_common(1)[0][0]
    kept, strangers = [], []
    for item, layout in zip(measured, layouts, strict=True):
        if layout == usual:
            kept.append(item)
        else:
            message = (
                f"{item.row.recording.name} has the channels {layout}, but most recordings have "
                f"{usual}. Keep one kind of sensor to a study."
            )
            strangers.append(RowProblem(item.row.line, message))
    return kept, strangers


def _without_repeats(measured: Sequence[_Measured]) -> tuple[list[_Measured], list[RowProblem]]:
    firsts: dict[bytes, _Measured] = {}
    repeated = []
    for item in measured:
        first = firsts.setdefault(item.fingerprint, item)
        if first is not item:
            message = (
                f"{item.row.recording.name} is a duplicate: the same recording as "
                f"{first.row.recording.name} on line {first.row.line}."
            )
            repeated.append(RowProblem(item.row.line, message))
    return list(firsts.values()), repeated


def _example(item: _Measured) -> Example:
    row = item.row
    return Example(
        item.features,
        subject=row.subject,
        time=row.time,
        glucose_mg_dl=row.glucose_mg_dl,
        label=row.label,
        meal_time=row.meal_time,
        sbp=row.sbp,
        dbp=row.dbp,
        meter=row.meter or item.header.device_id,
        site=row.site,
        pulse_rate_bpm=item.pulse_rate_bpm,
        conditions=item.conditions | noted_conditions(row.covariates),
    )


def _warnings(measured: Sequence[_Measured], repeated: Sequence[RowProblem]) -> tuple[str, ...]:
    alike: defaultdict[str, list[str]] = defaultdict(list)
    for item in measured:
        for note in item.header.notes:
            alike[note.replace(item.row.recording.name, "")].append(note)
    warnings = [
        first + (f" The same goes for {len(others)} more recordings." if others else "")
        for first, *others in list(alike.values())[:_MOST_NAMED]
    ]
    if len(alike) > _MOST_NAMED:
        warnings.append(f"The recordings have {len(alike) - _MOST_NAMED} more notes like these.")
    if repeated:
        lines = ", ".join(str(problem.line) for problem in repeated[:_MOST_NAMED])
        more = f" and {len(repeated) - _MOST_NAMED} more" if len(repeated) > _MOST_NAMED else ""
        warnings.append(
            f"The same recording occurs twice or more in the study (duplicate on line {lines}"
            f"{more}). Only its first row is used, so it is never both fitted on and tested on."
        )
    rates = [item.header.rate_hz for item in measured]
    if max(rates) > SAME_RATE_FACTOR * min(rates):
        warnings.append(
            f"The sample rates range from {min(rates):.4g} to {max(rates):.4g} Hz. A model can "
            "tell them apart by the signal's shape, so keep to one, or name each as a meter."
        )
    return tuple(warnings)


def _costly(channels: Sequence[Channel], refused: Sequence[RowProblem]) -> list[str]:
    """Which channel cost which rows, where there is another to work from."""
    return [
        f"The channel {channel.name} was unusable on {name_lines(lines)}, so those rows were left "
        f'out. To do without it, give --channel "{channel.name}=other".'
        for channel in channels
        if len(channels) > 1
        and (
            lines := [p.line for p in refused if f": {channel.name}: ".lower() in p.message.lower()]
        )
    ]


def _nothing_usable(
    study: Study, refused: Sequence[RowProblem], problems: Sequence[RowProblem]
) -> InputError | UnusableSignalError:
    name = study.path.name
    if refused:
        return UnusableSignalError(f"No recording in {name} is usable. {refused[0]}")
    if problems:
        return InputError(f"No row of {name} can be used. {problems[0]}")
    return InputError(f"{name} has no rows. Give one row per measurement.")
