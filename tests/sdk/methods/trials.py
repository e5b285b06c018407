"""Emulated recordings, and a model's error beside the baselines'."""

import dataclasses

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk.accuracy import evaluate_estimates
from glucopulse.sdk.methods.model_file import ModelFile


def emulated(sensor, seconds=20, rate_hz=None):
    kind = SENSORS[sensor]
    kind = dataclasses.replace(kind, rate_hz=rate_hz or kind.rate_hz)
    return kind.recording(VirtualPerson(1), 600, seconds, FIRST_MORNING)


def first_day_and_rest(examples):
    first = [example for example in examples if example.time.date() == FIRST_MORNING.date()]
    return first, examples[len(first) :]


def changed(examples, **fields):
    return [dataclasses.replace(example, **fields) for example in examples]


def estimates(model, examples):
    return model.predict([example.blinded() for example in examples]).glucose_mg_dl


def evaluated(method, model, train, test):
    return evaluate_estimates(train, test, estimates(model, test), method=method)


def error_ratio(method, model, train, test):
    """The model's mean relative error over that of the best baseline."""
    trial = evaluated(method, model, train, test).trial

    def error(answers):
        return np.abs(answers / trial.references - 1).mean()

    return error(trial.estimates) / min(map(error, trial.baselines.values()))


def reloaded(method, model):
    return ModelFile.from_bytes(ModelFile(method, model, {}).to_bytes(), "model").model
