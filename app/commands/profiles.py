"""The `profiles` commands: looking after stored calibrations."""

import asyncio
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from glucopulse.app import meals, options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import ReadOptions, extracted_study, names_a_study, open_references
from glucopulse.sdk import GlucoseUnit, InputError, ReferenceKind

app = typer.Typer()
profiles = typer.Typer(help="List, check, mend, refit, report on, export and delete calibrations.")
app.add_typer(profiles, name="profiles")

Name = Annotated[str, typer.Argument(help="The profile's name.")]
_REFIT = "For the verdict to take this in, run `glucopulse profiles refit`."


@profiles.command("list")
def list_profiles(as_json: options.AsJson = False) -> None:
    """List the stored profiles."""
    from glucopulse.calibration import Calibration, Store
    from glucopulse.calibration.standing import standing

    store, now = Store(), datetime.now(UTC)
    facts: list[dict[str, Any]] = []
    for name in store.names():
        stored = Calibration(name, store)
        profile = stored.profile
        status = "collect-only" if stored.collect_only else standing(profile, now)
        fact = profile_json(name, profile) if profile else {"profile": name, "status": status}
        # In JSON the status stays the verdict alone, with `expires` and `paused` beside it.
        facts.append(fact if as_json else fact | {"status": status})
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
    from glucopulse.calibration import Calibration
    from glucopulse.calibration.renewal import is_due, renewal_of

    chosen, now = choose_profile(name, unit), datetime.now(UTC)
    stored, renewal = chosen.estimator, None
    if isinstance(stored, Calibration) and is_due(stored, now):
        renewal = renewal_of(stored, now)
    if as_json:
        output.print_json(
            profile_json(name, chosen.profile) | {"renewal": renewal and renewal.advice}
        )
        return
    print_profile(name, chosen.profile, chosen.unit, now)
    if renewal:
        soon = "" if renewal.expired else "It expires soon. "
        output.say(f"{soon}{renewal.advice} See `glucopulse profiles renew`.", style="bold")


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
    channel: options.Channels = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
) -> None:
    """Check a profile's estimates against later references. Exit 1 if paused or withdrawn."""
    from glucopulse.app.chosen_profile import choose_profile, stored_calibration
    from glucopulse.calibration.fetching import fetch_references
    from glucopulse.calibration.from_files import check_study

    calibration, method = stored_calibration(name), choose_profile(name).profile.method
    own_unit, channels = (
        GlucoseUnit.parse(unit) if unit else None,
        options.parse_assignments(channel),
    )
    read_as = ReadOptions(
        rate, tz, date_order, own_unit, channels, time_column, glucose_column, kind
    )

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
    if review.withdrawn or review.paused:
        raise typer.Exit(1)


@profiles.command("meals")
def list_meals(
    name: Name,
    add: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="A meal's start, or now. Repeatable.")
    ] = None,
    remove: Annotated[list[str] | None, typer.Option(metavar="TIME", help="Repeatable.")] = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    as_json: options.AsJson = False,
) -> None:
    """List, add or remove the times at which meals began. Works while a calibration runs."""
    from glucopulse.app.chosen_profile import stored_calibration
    from glucopulse.calibration.planner import record_meal

    calibration, now = stored_calibration(name), datetime.now(UTC)
    read_as = ReadOptions(tz=tz, date_order=date_order)
    added, removed = (meals.parse_eaten(times, now, read_as) for times in (add, remove))
    for time in removed:
        minute = [meal for meal in calibration.meals() if 0 <= (meal - time).total_seconds() < 60]
        if not minute:
            raise InputError(f"No meal is recorded at {time:%Y-%m-%d %H:%M}. List them first.")
        for meal in minute:
            calibration.remove_meal(meal)
    for time in added:
        record_meal(calibration, time, now)
    if (added or removed) and calibration.profile:
        output.warn(_REFIT)
    if as_json:
        output.print_json({"meals": calibration.meals()})
    else:
        rows = [[f"{meal.astimezone():%Y-%m-%d %H:%M}"] for meal in calibration.meals()]
        output.print_table(["Meal began"], rows)


@profiles.command()
def sticks(
    name: Name,
    correct: Annotated[
        tuple[int, str] | None, typer.Option(metavar="NUMBER VALUE", help="Mend a mistyped one.")
    ] = None,
    exclude: Annotated[int | None, typer.Option(metavar="NUMBER", help="Leave one out.")] = None,
    include: Annotated[int | None, typer.Option(metavar="NUMBER", help="Take it back in.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the present calibration's finger sticks, or correct or exclude one."""
    from glucopulse.app.chosen_profile import stored_calibration
    from glucopulse.drivers.typed import parse_typed_value

    calibration = stored_calibration(name)
    unit = calibration.unit
    if correct:
        value = parse_typed_value(correct[1], now=datetime.now(UTC), unit=unit).reading
        if value.glucose_mg_dl is None:
            raise InputError("A reading out of range has no number. Exclude it instead.")
        calibration.correct_reference(correct[0], value.glucose_mg_dl, GlucoseUnit.MG_DL)
    for number, excluded in ((exclude, True), (include, False)):
        if number is not None:
            calibration.exclude_reference(number, excluded)
    if (correct or exclude or include) and calibration.profile:
        output.warn(_REFIT)
    stored = [s for s in calibration.references() if s.reading.kind is ReferenceKind.BLOOD]
    if as_json:
        listed = [{"number": s.id, "excluded": s.excluded} | vars(s.reading) for s in stored]
        output.print_json({"sticks": listed})
        return
    rows = [
        [
            stick.id,
            f"{stick.reading.time.astimezone():%Y-%m-%d %H:%M}",
            unit.digits(mg_dl) if (mg_dl := stick.reading.glucose_mg_dl) else stick.reading.range,
            "excluded" if stick.excluded else "",
        ]
        for stick in stored
    ]
    output.print_table(["Number", "Time", unit, ""], rows)


@profiles.command()
def refit(name: Name, seed: options.Seed = 0, as_json: options.AsJson = False) -> None:
    """Fit again on every pair so far, later checks included. Enough new pairs extend the expiry."""
    from glucopulse.app.chosen_profile import stored_calibration

    with output.progress_bars() as progress:
        stored_calibration(name).fit(seed=seed, progress=progress)
    show(name, as_json=as_json)


@profiles.command()
def renew(name: Name, seed: options.Seed = 0, as_json: options.AsJson = False) -> None:
    """Extend a profile once five estimates in a day have a reference, as `monitor` gives them."""
    from glucopulse.app.chosen_profile import stored_calibration
    from glucopulse.calibration import renewal

    with output.progress_bars() as progress:
        renewal.renew(stored_calibration(name), datetime.now(UTC), seed=seed, progress=progress)
    show(name, as_json=as_json)


@profiles.command()
def report(
    name: Name,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    days: Annotated[int, typer.Option(help="How many days it looks back, up to 90.")] = 14,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a printable report: the verdict, agreement with references, and time in range."""
    from glucopulse.app.chosen_profile import stored_calibration
    from glucopulse.calibration.report import personal_report
    from glucopulse.sdk.files.recordings.writing import replacing

    calibration = stored_calibration(name)
    made = personal_report(calibration, datetime.now(UTC), days)
    with replacing(out) as file:
        file.write_text(made.html(GlucoseUnit.parse(unit) if unit else calibration.unit), "utf-8")
    if as_json:
        facts = ("status", "emulated", "agreements", "time_in_range")
        period = {"out": out, "start": made.timeline.start, "end": made.timeline.end}
        output.print_json(period | {fact: getattr(made, fact) for fact in facts})
    else:
        output.say(f"Wrote {out}. Open it in a browser to read or print it.")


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
