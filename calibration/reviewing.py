"""Reviewing from the store, at a cost that does not grow with the history."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from glucopulse.calibration.pairing import REACH, Pairing
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.review import Check, Review, at_its_edge, checks_of
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun
from glucopulse.calibration.tally import Tally

# A change to anything older is rare, and starts the review again from the fit.
_SETTLED_AFTER = timedelta(hours=5)
_SETTLE_EVERY = timedelta(hours=1)


def review_run(
    store: Store, name: str, runs: Sequence[CalibrationRun], profile: Profile, revision: int
) -> Review:
    """Review the first of these runs, which made the profile, against the references of all."""

    def checks_after(time: datetime | None, source: str) -> list[Check]:
        after = time and time - REACH
        made = [m for m in store.measurements(runs[0], after=after) if m.fit == runs[0].fits]
        stored = [
            replace(each, reading=at_its_edge(each.reading))
            for run in runs
            for each in store.references(run, after)
        ]
        checks = checks_of(made, Pairing.of(stored, prefer=[source] if source else []))
        return [check for check in checks if time is None or check.time > time]

    def all_checks() -> list[Check]:
        anew = Tally.start(profile)
        return [anew.take(check, profile) for check in checks_after(None, "")]

    until, tally = None, Tally.start(profile)
    if settled := store.settled_review(name, revision):
        until, tally = datetime.fromtimestamp(settled[0], UTC), Tally.from_json(settled[1])
    checks = checks_after(until, tally.cgm.source)
    if newest := store.last_measured(runs[0]):
        horizon = newest - _SETTLED_AFTER
        if until is None or horizon > until + _SETTLE_EVERY:
            for check in (check for check in checks if check.time <= horizon):
                tally.take(check, profile)
            checks = [check for check in checks if check.time > horizon]
            store.settle_review(name, revision, horizon, tally.to_json())
    for check in checks:
        tally.take(check, profile)
    tally.withdrawn = tally.withdrawn or store.former_withdrawal(runs[0])
    return replace(tally.review(), all_checks=all_checks)
