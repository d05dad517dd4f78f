"""The spacing of an image: the median distance from a cell to the nearest one, in a plane or a volume."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from .._core import Flags, Floats, Ints, Spread, batches, kernel, serially
from .._geometry import extent

#: The radii of `radii="scales"`, in spacings.
SCALES = (1.5, 3.0, 6.0, 12.0)
_ALL_UP_TO = 16_384  # cells
_SAMPLE = 4096  # cells, whose median is within about 1% of that of all
_STEPS = 2**20 / np.pi  # along the longest side; not a round number, so that no lattice of cells lies on the steps
_PART = 1 << 16  # cells
_SLOT_BITS = 20
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def spacing_of(xy: Floats, spread: Spread = serially) -> float:
    """Measure the spacing. Cells at the same place are not each other's nearest; NaN if all are at one place.

    In a large image the median is that of a sample, whose nearest cells are sought among all. A cell's place in the
    bounding box decides whether it is in the sample, so the order of the cells, the origin and the unit do not.
    """
    xy = np.require(xy, float, ["C", "W"])
    if len(xy) <= _ALL_UP_TO:
        return _median_distance(xy, np.ones(len(xy), bool), np.inf)
    corner, sides = extent(xy)
    if not sides.any():
        return np.nan
    last_slot = (_SAMPLE << _SLOT_BITS) // len(xy)
    sampled = _flags(lambda some: _slots(some, corner, sides.max() / _STEPS) <= last_slot, xy, spread)
    sample = xy.compress(sampled, axis=0)
    apart = _median_distance(sample, np.ones(len(sample), bool), np.inf)
    if np.isnan(apart):  # the cells share a few places
        places, counts = np.unique(xy, axis=0, return_counts=True)
        return float(np.median(np.repeat(KDTree(places).query(places, [2])[0], counts)))
    # Only the shorter half of the distances matters, so the search can end a little beyond the likely median.
    reach = 2 * apart * (len(sample) / len(xy)) ** (1 / xy.shape[1])
    while True:
        near = _rows_near(xy, sample, corner, reach, spread)
        if np.isfinite(spacing := _median_distance(xy.take(near, axis=0), sampled[near], reach)):
            return spacing
        reach *= 2


def _rows_near(xy: Floats, sample: Floats, corner: Floats, reach: float, spread: Spread) -> Ints:
    """List all cells within `reach` of the sample, and some beyond."""
    # The box around a ball is narrower than the cubes, so its corners lie in all cubes that it meets.
    side, marked = 2.01 * reach, np.zeros(1 << _SLOT_BITS, bool)
    for offset in product((-reach, reach), repeat=xy.shape[1]):
        marked[_slots(sample + offset, corner, side)] = True
    return np.flatnonzero(_flags(lambda some: marked.take(_slots(some, corner, side)), xy, spread))


def _flags(flag: Callable[[Floats], Flags], xy: Floats, spread: Spread) -> Flags:
    """Flag the cells in parts that stay in the cache."""
    return np.concatenate(spread(flag, [xy[some.start : some.stop] for some in batches(len(xy), _PART)], share=0))


def _median_distance(xy: Floats, asked: Flags, reach: float) -> float:
    """Take the median over the `asked` cells; NaN if it lies beyond `reach`."""
    if len(xy) < 2:
        return np.nan
    longest_first = (-extent(xy)[1]).argsort()
    order = xy[:, longest_first[0]].argsort()
    x, y, *depth = (xy[:, axis].take(order) for axis in longest_first)
    squares = _nearest_squares(x, y, depth[0] if depth else np.zeros(len(xy)), asked[order], reach)
    squares.sort()
    median = float(squares[(len(squares) - 1) // 2] ** 0.5 + squares[len(squares) // 2] ** 0.5) / 2
    return median if median < np.inf else np.nan


@kernel
def _nearest_squares(x: Floats, y: Floats, z: Floats, asked: Flags, reach: float) -> Floats:
    """Return squared distances to the nearest other place, infinite from `reach` on. `x` is sorted."""
    squares, count = np.empty(len(x)), 0
    for cell in range(len(x)):
        if not asked[cell]:
            continue
        best = reach * reach
        for step in (-1, 1):
            other = cell + step
            while 0 <= other < len(x):
                at = np.uint64(other)  # spares the test for a negative index
                along = (x[at] - x[cell]) ** 2
                if along >= best:
                    break
                square = along + (y[at] - y[cell]) ** 2 + (z[at] - z[cell]) ** 2
                best = min(best, square if square > 0 else np.inf)
                other += step
        squares[count] = best if best < reach * reach else np.inf
        count += 1
    return squares[:count]


@kernel
def _slot(x: float, y: float, z: float) -> np.uint64:
    """Hash the unit cube in which a point lies."""
    key = np.uint64(1)
    for steps in (x, y, z):
        key = (key + np.uint64(np.int64(steps))) * _MIXER
        key ^= key >> np.uint64(32)
    return (key * _MIXER) >> np.uint64(64 - _SLOT_BITS)


@kernel
def _slots(xy: Floats, corner: Floats, side: float) -> Ints:
    """Hash the cube of a lattice in which each cell lies. In a plane, y stands in for z."""
    slots, last, scale = np.empty(len(xy), np.uint32), xy.shape[1] - 1, 1 / side
    left, bottom, front = corner[0], corner[1], corner[last]
    for cell in range(len(xy)):
        slots[cell] = _slot(
            (xy[cell, 0] - left) * scale, (xy[cell, 1] - bottom) * scale, (xy[cell, last] - front) * scale
        )
    return slots
