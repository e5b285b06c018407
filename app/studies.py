"""Opening the study that a command names: a study file, or exports and folders to assemble."""

import asyncio
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glucopulse.app import output
from glucopulse.app.sources import ReadOptions, open_references
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.study import Study

if TYPE_CHECKING:
    from glucopulse.calibration import Assembly

_MOST_DETAILS = 40


@contextmanager
def opened_study(
    sources: Sequence[Path],
    read_as: ReadOptions,
    *,
    covariates: Sequence[str] = (),
    references: str | None = None,
    **work: Any,
) -> Iterator[Study]:
    """The study, with the faults found in assembling it as notes. `work` is `jobs` and `dask`."""
    from glucopulse.calibration.assembly import read_assembled, study_file

    if path := study_file(sources):
        study = read_assembled(
            path,
            tz=read_as.tz,
            date_order=read_as.date_order,
            rate_hz=read_as.rate_hz,
            needs_references=not references,
            covariates=covariates,
        )
        yield asyncio.run(_paired(study, references, read_as)) if references else study
        return
    if references:
        raise InputError(
            "--references is for a study file. With exports or folders, name each person's file "
            "of references after them, and give it beside the others."
        )
    with tempfile.TemporaryDirectory(prefix="glucopulse-") as folder:
        made = assembled(sources, Path(folder, "study"), read_as, covariates=covariates, **work)
        tell_details(made)
        yield read_assembled(made.study)


def assembled(
    sources: Sequence[Path], folder: Path, read_as: ReadOptions, **arguments: Any
) -> "Assembly":
    """`assemble`, with progress bars."""
    from glucopulse.calibration import assemble

    columns = ("unit", "kind", "time_column", "glucose_column")
    with output.progress_bars() as progress:
        return assemble(
            sources,
            folder,
            rate_hz=read_as.rate_hz,
            channels=read_as.channels,
            tz=read_as.tz,
            date_order=read_as.date_order,
            references_as={name: getattr(read_as, name) for name in columns},
            progress=progress,
            **arguments,
        )


def tell_details(assembly: "Assembly") -> None:
    """Whatever can hold a name goes to standard error alone, so that no saved result has it."""
    for detail in assembly.details[:_MOST_DETAILS]:
        output.warn(detail)
    if (more := len(assembly.details) - _MOST_DETAILS) > 0:
        output.warn(f"There are {more} more messages like these.")
    if assembly.key:
        output.warn("Who is who. This is stored nowhere; if you keep it, keep it from the study.")
    for code, origins in assembly.key.items():
        output.warn(f"  {code} is {' and '.join(origins)}")


async def _paired(study: Study, address: str, read_as: ReadOptions) -> Study:
    from glucopulse.calibration.study_pairing import with_references

    async with open_references(address, read_as) as source:
        paired = with_references(study, await source.references())
        return replace(paired, emulated=study.emulated or source.emulated)
