"""Sums of pair weights by class, with each distance spread over the radii near it by Epanechnikov's kernel."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Floats, Ints, kernel
from ..grid import Grid, Tile, with_depth
from .bins import Bins
from .pair_list import PairBlock, pair_blocks
from .pair_sums import NO_IDS, NO_MASSES, weigh_by_masses
from .vectors import LANES, add_parabola
from .weights import ISOTROPIC, Weights

_ALIGNED = 4  # runs of radii start at multiples of this, so that a sum is read as it was last written


class Smoothing(NamedTuple):
    """The kernel at some radii. Its bins end at `radii + bandwidth`, so a pair's bin is the first radius it reaches."""

    radii: Floats  # followed by infinite ones, into which a run may reach
    bandwidth: float
    run: int  # the most radii that a pair adds to, in whole vectors

    @classmethod
    def of(cls, radii: Floats, bandwidth: float) -> "Smoothing":
        n_reached = int((radii.searchsorted(radii + 2 * bandwidth) - np.arange(len(radii))).max()) + 1  # for rounding
        run = math.ceil((n_reached + _ALIGNED - 1) / LANES) * LANES
        return cls(np.append(radii, np.full(run + -len(radii) % _ALIGNED, np.inf)), bandwidth, run)


def smoothed_sums(
    tile: Tile,
    bins: Bins,
    weights: Weights,
    classes: Ints,
    n_classes: int,
    smoothing: Smoothing,
    masses: Floats = NO_MASSES,
    ids: Ints = NO_IDS,
) -> Floats:
    """Do as `class_sums` for one power, with w·(h² - (r - d)²) wherever that is positive, and radii for bins."""
    sums = np.zeros((1, n_classes, n_classes, len(smoothing.radii)))
    for pairs in pair_blocks(tile.grid, tile.first, tile.stop, bins, weights, before=0):
        if len(masses):
            weigh_by_masses(pairs, masses, ids)
        _add_smoothed(tile.grid, pairs, weights.mode == ISOTROPIC, classes, smoothing, len(bins.edges) - 1, sums)
    return np.ascontiguousarray(sums[..., : len(bins.edges)])


@kernel
def _add_smoothed(
    grid: Grid, pairs: PairBlock, two_sided: bool, classes: Ints, smoothing: Smoothing, n_bins: int, sums: Floats
) -> None:
    """Measure each pair here, in place of `pair_blocks`, which would also measure those beyond the last radius."""
    first, stop, starts, _, other, found, weight, back, _ = pairs
    x, y, (radii, h, run), (_, _, n_classes, n_radii) = grid.x, grid.y, smoothing, sums.shape
    for i in range(first, stop):
        source, xi, yi = np.int64(classes[i]), x[i], y[i]
        for k in range(starts[i - first], starts[i - first + 1]):
            if found[k] == n_bins:
                continue
            j, low = other[k], np.int64(found[k]) // _ALIGNED * _ALIGNED
            target = np.int64(classes[j])
            d = np.sqrt(with_depth((x[j] - xi) ** 2 + (y[j] - yi) ** 2, grid.z, j, grid.z, i))
            add_parabola(radii, low, run, d, h, weight[k], sums, (source * n_classes + target) * n_radii)
            if two_sided:
                add_parabola(radii, low, run, d, h, back[k], sums, (target * n_classes + source) * n_radii)
