"""Exact look-up of the first radius that a distance does not exceed."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core import Floats, Ints
from ..outlines.window import rounding_of

_STEPS = 8192


class Bins(NamedTuple):
    """Distance d falls in the first bin with d ≤ its edge; the last bin takes what lies beyond."""

    edges: Floats
    guesses: Ints  # by int(d * scale): the bin, or ~k if it is k or a later one
    scale: float
    reach: float  # no binned distance exceeds this, however it was rounded
    spacing: float  # of the edges, if it is even; otherwise 0


def distance_slack(xy: Floats) -> float:
    """Say how far a computed distance may exceed a radius that it equals on paper.

    20.3 - 17.3 is not 3 in binary. Without this, such pairs would count or not depending on
    where the origin lies. Whole numbers are stored exactly and need none. Numbers that fit single precision and
    fill its digits were rounded to it, whatever their dtype is now.
    """

    def unchanged_by(rounding: Callable[[Floats], Floats]) -> bool:
        return all((part == rounding(part)).all() for part in (xy[:16], xy))

    if unchanged_by(np.rint):
        return 0.0
    slack = rounding_of(xy)
    single = slack * 2**27  # the spacing of single precision
    coarse = min(16 * single, 1 / 16)
    with np.errstate(over="ignore"):
        fits = unchanged_by(lambda part: part.astype(np.float32))
    return 2 * single if fits and not unchanged_by(lambda part: np.rint(part / coarse) * coarse) else slack


def make_bins(radii: Floats, slack: float) -> Bins:
    """Prepare the look-up for increasing radii. The images of a call mostly share it, so it must not be changed."""
    return _make_bins(np.asarray(radii, float).tobytes(), slack)


@lru_cache(maxsize=16)
def _make_bins(packed_radii: bytes, slack: float) -> Bins:
    radii = np.frombuffer(packed_radii)
    edges = np.append(radii + slack, np.inf)
    reach = max(float(edges[-2]) * (1 + 1e-12) + slack, 1e-150)
    scale = _STEPS / reach
    marks = np.arange(_STEPS + 4)

    def edges_below(margin: float) -> Ints:
        places = np.searchsorted(marks, edges[:-1] * scale * margin, "right")
        return np.cumsum(np.bincount(places, minlength=_STEPS + 4))

    # A step's distances fall in the bins from `first` to `last`. The margins allow for single precision.
    first, last = edges_below(1 + 1e-6)[:-1], edges_below(1 - 1e-6)[1:]
    guesses = np.where(first == last, first, ~first).astype(np.int32)
    spacing = float(radii[-1] - radii[0]) / max(len(radii) - 1, 1)
    even = np.abs(radii - radii[0] - spacing * np.arange(len(radii))).max() <= 1e-8 * spacing and reach < 1e4 * spacing
    return Bins(edges, guesses, scale, reach, spacing if even else 0.0)
