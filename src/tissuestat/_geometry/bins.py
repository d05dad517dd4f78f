"""Exact look-up of the first radius that a distance does not exceed."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .window import rounding_of

_STEPS = 8192


class Bins(NamedTuple):
    """Distance d falls in the first bin with d ≤ its edge; the last bin takes what lies beyond."""

    edges: Floats
    guesses: Ints  # guesses[int(d * scale)] is never past the right bin
    scale: float
    reach: float  # no binned distance exceeds this, however it was rounded


def distance_slack(xy: Floats) -> float:
    """Say how far a computed distance may exceed a radius that it equals on paper.

    20.3 - 17.3 is not 3 in binary. Without this, such pairs would count or not depending on
    where the origin lies. Whole numbers are stored exactly and need none.
    """
    whole = all(np.array_equal(part, np.rint(part)) for part in (xy[:16], xy))
    return 0.0 if whole else rounding_of(xy)


def make_bins(radii: Floats, slack: float) -> Bins:
    """Prepare the look-up for increasing radii."""
    edges = np.append(radii + slack, np.inf)
    reach = max(float(edges[-2]) * (1 + 1e-12) + slack, 1e-150)
    scale = _STEPS / reach
    guesses = np.searchsorted(edges, np.arange(_STEPS + 2) / scale * (1 - 1e-12))
    return Bins(edges, guesses.astype(np.uint32), scale, reach)
