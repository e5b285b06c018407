"""What `--profile` names: a stored calibration or a model file."""

from pathlib import Path
from typing import NamedTuple

from glucopulse.calibration import Calibration, Estimator, Profile, Store
from glucopulse.sdk import GlucoseUnit, InputError


class ChosenProfile(NamedTuple):
    """A profile ready to estimate. Only a stored one keeps its estimates."""

    profile: Profile
    unit: GlucoseUnit
    estimator: Calibration | Estimator


def choose_profile(name: str, unit: str | None = None) -> ChosenProfile:
    """A stored profile of this name or, failing that, the model file at this path."""
    calibration = None
    if Path(name).is_file() and name not in Store().names():
        profile = Profile.load(Path(name))
    else:
        calibration = stored_calibration(name)
        if calibration.collect_only:
            raise InputError(
                f"{name} takes part in a study, and gets no estimates. Go on with `glucopulse "
                "collect`.",
                reason="collect-only",
            )
        if (fitted := calibration.profile) is None:
            raise InputError(
                f"The calibration of {name} is not finished. Run `glucopulse calibrate` again.",
                reason="not-calibrated",
            )
        profile = fitted
    shown_in = GlucoseUnit.parse(unit) if unit else calibration and calibration.unit
    return ChosenProfile(profile, shown_in or GlucoseUnit.MG_DL, calibration or Estimator(profile))


def stored_calibration(name: str) -> Calibration:
    """The calibration under a name that must exist."""
    calibration = Calibration(name)
    names = calibration.store.names()
    if name not in names:
        known = f"There are: {', '.join(names)}." if names else "There are none yet."
        raise InputError(
            f"There is no profile named {name!r}. {known} Make one with `glucopulse calibrate`.",
            reason="no-such-profile",
        )
    return calibration
