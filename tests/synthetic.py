"""Examples with made-up features, for testing what comes after feature extraction."""

from datetime import timedelta

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, WAKING_S
from glucopulse.sdk.methods import Example

FEATURES = 20


def day_of_glucose(count=40, seed=0):
    return VirtualPerson(seed).glucose(np.linspace(0, WAKING_S, count))


def drifting_features(count, seed):
    """Random walks: features that wander slowly and know nothing of glucose."""
    return np.random.default_rng(seed).normal(size=(count, FEATURES)).cumsum(axis=0)


def examples_of(features, glucose, subjects=None):
    names = np.array([f"f{number:02}" for number in range(features.shape[1])])
    seconds = np.linspace(0, WAKING_S, len(glucose))
    return [
        Example(
            {"names": names, "values": row},
            subject=subjects[number] if subjects else "",
            time=FIRST_MORNING + timedelta(seconds=seconds[number]),
            glucose_mg_dl=float(glucose[number]),
        )
        for number, row in enumerate(features)
    ]


def informative(glucose, seed=0, noise=4.0):
    """Drifting features, of which the first follows glucose."""
    features = drifting_features(len(glucose), seed)
    features[:, 0] = glucose + np.random.default_rng(seed).normal(0, noise, len(glucose))
    return features
