"""Names for the array types that the layers pass around, and the axis of a map."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def pixel_centres(low: float, high: float, count: int) -> Floats:
    """Return the middles of `count` equal parts of a range."""
    return low + (np.arange(count) + 0.5) * ((high - low) / count)
