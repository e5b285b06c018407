"""Array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]
"""Named plain arrays (numbers or text, never objects): the form of all that is cached or stored."""


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Put the arrays of one part under a prefix, to store them beside those of others."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that `nest` put under a prefix."""
    lead = f"{prefix}/"
    return {name.removeprefix(lead): a for name, a in arrays.items() if name.startswith(lead)}
