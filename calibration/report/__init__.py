"""A person's report, as facts and as one printable HTML file with no script."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from glucopulse.calibration.profile import Profile
from glucopulse.calibration.report.agreement import Agreement, agreements
from glucopulse.calibration.report.days import days_of
from glucopulse.calibration.report.time_in_range import TOPS_MG_DL, TimeInRange, time_in_range
from glucopulse.calibration.standing import standing
from glucopulse.calibration.timeline import Timeline, level_of, timeline
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.values.units import GlucoseUnit

DAYS = 14


@dataclass(frozen=True)
class Report:
    """`status` is the profile's `standing`."""

    name: str
    made: datetime
    status: str
    emulated: bool
    profile: Profile | None
    timeline: Timeline
    agreements: list[Agreement]
    time_in_range: TimeInRange | None

    def html(self, unit: GlucoseUnit) -> str:
        """The page, with times in this computer's zone."""
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("report.html").render(
            **vars(self),
            unit=unit,
            days=days_of(self.timeline, unit),
            tops=TOPS_MG_DL,
            level_of=level_of,
            release=version("glucopulse"),
        )


def personal_report(
    calibration: Calibration, now: datetime, days: int = DAYS, *, emulated: bool = False
) -> Report:
    """Over the days up to now or, if they hold nothing, up to the last measurement.

    `emulated` labels it so even before a profile or an estimate does.
    """
    store, profile = calibration.store, calibration.profile
    period = timeline(calibration, now, days)
    if not (period.estimates or period.latest_reference):
        lasts = map(store.last_measured, store.runs(calibration.name))
        if last := max(filter(None, lasts), default=None):
            period = timeline(calibration, last + timedelta(minutes=1), days)
    return Report(
        calibration.name,
        now,
        standing(profile, now),
        emulated or any(each and each.emulated for each in (profile, *period.estimates)),
        profile,
        period,
        agreements(calibration, period.start, period.end),
        time_in_range(period),
    )
