"""The `profiles` commands: looking after stored calibrations."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import ReadOptions, extracted_study, names_a_study, open_references
from glucopulse.sdk import GlucoseUnit, InputError

app = typer.Typer()
profiles = typer.Typer(help="List, check, refit, export and delete calibrations.")
app.add_typer(profiles, name="profiles")

Name = Annotated[str, typer.Argument(help="The profile's name.")]


@profiles.command("list")
def list_profiles(as_json: options.AsJson = False) -> None:
    """List the stored profiles."""
    from glucopulse.calibration import Calibration, Store

    store = Store()
    facts: list[dict[str, Any]] = [
        profile_json(name, profile)
        if (profile := Calibration(name, store).profile)
        else {"profile": name, "status": "not-calibrated"}
        for name in store.names()
    ]
    if as_json:
        output.print_json({"profiles": facts})
        return
    rows = [
        [
            *(fact.get(key) for key in ("profile", "status", "method", "pairs", "meter")),
            (expires := fact.get("expires")) and f"{expires.astimezone():%Y-%m-%d %H:%M}",
        ]
        for fact in facts
    ]
    output.print_table(["Name", "Status", "Method", "Pairs", "Meter", "Expires"], rows)


@profiles.command()
def show(name: Name, unit: options.Unit = None, as_json: options.AsJson = False) -> None:
    """Say whether a profile or model file is verified, and why."""
    from glucopulse.app.chosen_profile import choose_profile

    chosen = choose_profile(name, unit)
    if as_json:
        output.print_json(profile_json(name, chosen.profile))
    else:
        print_profile(name, chosen.profile, chosen.unit)


@profiles.command()
def check(
    name: Name,
    source: Annotated[
        str, typer.Argument(metavar="STUDY|SOURCE", help="A later study, or a reference source.")
    ],
    rate: options.Rate = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a profile's estimates against later references. Exit 1 if that withdraws it."""
    from glucopulse.app.chosen_profile import choose_profile, stored_calibration
    from glucopulse.calibration.from_files import check_study
    from glucopulse.calibration.live import fetch_references

    calibration, method = stored_calibration(name), choose_profile(name).profile.method
    read_as = ReadOptions(rate, tz, date_order, GlucoseUnit.parse(unit) if unit else None)

    async def fetch() -> None:
        async with open_references(source, read_as) as feed:
            await fetch_references(calibration, feed, output.warn)

    if names_a_study(source):
        check_study(calibration, extracted_study(Path(source), method, read_as))
    else:
        asyncio.run(fetch())
    review = calibration.review()
    chosen, missed = choose_profile(name, unit), sum(check.missed for check in review.checks)
    if as_json:
        counts = {"checks": len(review.checks), "missed": missed}
        output.print_json(profile_json(name, chosen.profile) | counts)
    else:
        output.say(f"{len(review.checks)} estimates have a reference; {missed} missed it widely.")
        print_profile(name, chosen.profile, chosen.unit)
    if review.withdrawn:
        raise typer.Exit(1)


@profiles.command()
def refit(name: Name, seed: options.Seed = 0, as_json: options.AsJson = False) -> None:
    """Fit again on every pair so far, later checks included. Enough new pairs extend the expiry."""
    from glucopulse.app.chosen_profile import stored_calibration

    with output.progress_bars() as progress:
        stored_calibration(name).fit(seed=seed, progress=progress)
    show(name, as_json=as_json)


@profiles.command()
def export(
    name: Name,
    out: Annotated[Path, typer.Option(metavar="FILE.zip", help="The archive to write.")],
    as_json: options.AsJson = False,
) -> None:
    """Write all of a profile's recordings, references and estimates as CSV files in a zip."""
    from glucopulse.app.chosen_profile import stored_calibration
    from glucopulse.calibration import export_data
    from glucopulse.sdk.files.recordings.writing import replacing

    with replacing(out) as file:
        export_data(stored_calibration(name), file)
    if as_json:
        output.print_json({"out": out})
    else:
        output.say(f"Wrote {out}.")


@profiles.command()
def delete(
    name: Name,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Erase a profile with all its recordings, references and estimates."""
    from glucopulse.app.chosen_profile import stored_calibration

    calibration = stored_calibration(name)
    question = f"Erase everything stored for {name}? This cannot be undone"
    if not (yes or (sys.stdin.isatty() and typer.confirm(question, err=True))):
        raise InputError(f"Nothing was erased. Add --yes to erase {name} for good.")
    calibration.delete()
    if as_json:
        output.print_json({"deleted": name})
    else:
        output.say(f"Erased {name}.")
