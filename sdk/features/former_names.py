"""The names under which models of release 0.1.0 know a feature."""

import numpy as np

from glucopulse.sdk.values.arrays import Arrays


def with_former_names(features: Arrays) -> Arrays:
    """Each `ac/A/B` also as `r/A/B`, which is what 0.1.0 called it where there was no level.

    Only for features that `screened_features` has passed: any other model must not see them.
    """
    names = features.get("names", np.array([], str)).tolist()
    places = [place for place, name in enumerate(names) if name.startswith("ac/")]
    if not places:
        return features
    return features | {
        "names": np.array(names + [names[place].replace("ac/", "r/", 1) for place in places]),
        "values": np.append(features["values"], features["values"][places]),
    }
