"""The sums of `pair_sums` where all weights are 1, from each cell's counts."""

import numpy as np

from ..._core import Floats, Ints, kernel
from .counting import CountTile
from .pair_sums import WeightSums


def counted_sums_and_moments(tile: CountTile, n_classes: int) -> tuple[Floats, WeightSums]:
    """Do as `class_sums_and_moments`, with pairs in both directions. The tile groups by class and any strata."""
    n_strata, n_radii = max(tile.n_groups - n_classes, 1), len(tile.limits)
    within = np.zeros((n_classes, tile.n_groups * n_radii), np.int64)
    total, cubes = np.zeros((2, n_strata, n_strata, n_radii))
    products = np.zeros((n_strata, n_strata, n_strata, n_radii))
    for block in tile.blocks():
        counts = block.counts.reshape(len(block.cells), -1)
        if len(block.groups) == 1:
            _add_counts(block.groups[0], counts, block.totals, within, total, cubes, products)
        else:
            _add_counts_by_stratum(*block.groups, counts, within, total, cubes, products)
    sums = np.zeros((1, n_classes, n_classes, n_radii + 1))
    sums[0, ..., :-1] = within.reshape(n_classes, -1, n_radii)[:, :n_classes]
    sums[..., 1:-1] -= sums[..., :-2].copy()
    return sums, WeightSums(total=total, cubes=cubes, squares=total, mirrored=total, products=products)


@kernel
def _add_counts(
    classes: Ints, counts: Ints, totals: Ints, within: Ints, total: Floats, cubes: Floats, products: Floats
) -> None:
    """Add each cell's flattened counts to those of its class, and the powers of its row sums to those of all cells."""
    for cell in range(len(counts)):
        label = classes[cell]
        for k in range(counts.shape[1]):
            within[label, k] += counts[cell, k]
    for b in range(totals.shape[1]):
        first = second = third = 0.0
        for cell in range(len(counts)):
            value = float(totals[cell, b])
            first, second, third = first + value, second + value * value, third + value * value * value
        total[0, 0, b] += first
        products[0, 0, 0, b] += second
        cubes[0, 0, b] += third


@kernel
def _add_counts_by_stratum(
    classes: Ints, strata: Ints, counts: Ints, within: Ints, total: Floats, cubes: Floats, products: Floats
) -> None:
    """Do the same where the counts of the strata follow those of the classes."""
    n_classes, (n_strata, _, n_radii) = len(within), total.shape
    for cell in range(len(counts)):
        label, s = classes[cell], np.uint64(strata[cell] - n_classes)
        for k in range(counts.shape[1]):
            within[label, k] += counts[cell, k]
        for t in range(n_strata):
            for b in range(n_radii - 1, -1, -1):
                radius, value = np.uint64(b), float(counts[cell, np.uint64((n_classes + t) * n_radii + b)])
                if value == 0:
                    break
                total[s, t, radius] += value
                cubes[s, t, radius] += value * value * value
                products[s, t, t, radius] += value * value
                for u in range(t):
                    products[s, u, t, radius] += value * counts[cell, np.uint64((n_classes + u) * n_radii + b)]
