"""Sums of pair weights by class and distance. One pass serves every pair of types and every radius."""

from typing import NamedTuple

import numpy as np

from ..._core import Flags, Floats, Ints, batches, kernel, prefetch
from ..grid import Tile, widest_span
from .bins import Bins
from .pair_list import PairBlock, pair_blocks
from .weights import ISOTROPIC, Weights

NO_MASSES, NO_IDS = np.empty(0), np.empty(0, np.int64)
_MOST_CELL_SUMS = 1 << 21  # held at once


class WeightSums(NamedTuple):
    """Sums over the cells i of a stratum s, with the radius as the last axis.

    A cell has a row sum u_it = Σ W_ij over the cells j of each stratum t, and a column sum v_it = Σ W_ji.
    """

    total: Floats  # [s, t]: Σ u_it
    cubes: Floats  # [s, t]: Σ u_it³
    squares: Floats  # [s, t]: Σ W_ij²
    mirrored: Floats  # [s, t]: Σ W_ij W_ji
    products: Floats  # [s]: the upper triangle of Σ x xᵀ, where x lists u_i and then, unless it is the same, v_i

    def plus(self, other: "WeightSums") -> "WeightSums":
        """Add the sums over other cells."""
        return WeightSums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def class_sums(
    tile: Tile,
    bins: Bins,
    weights: Weights,
    classes: Ints,
    n_classes: int,
    n_powers: int,
    masses: Floats = NO_MASSES,
    ids: Ints = NO_IDS,
) -> Floats:
    """Sum w·dᵖ by power p, class of the first cell, class of the second, and bin, for `sums_by_type`.

    `n_powers` is 1 or 3. `masses` gives each point a factor, and `ids` its cell; two points of one cell form no pair.
    """
    sums = np.zeros((n_powers, n_classes, n_classes, len(bins.edges)))
    for pairs in pair_blocks(tile.grid, tile.first, tile.stop, bins, weights, before=0, distances=n_powers > 1):
        if len(masses):
            weigh_by_masses(pairs, masses, ids)
        _add_classes(pairs, weights.mode == ISOTROPIC, classes, sums)
    return sums


def class_sums_and_moments(
    tile: Tile, bins: Bins, weights: Weights, classes: Ints, n_classes: int, strata: Ints, n_strata: int
) -> tuple[Floats, WeightSums]:
    """Return `class_sums` for power 0, and what the tile's cells add to the `WeightSums`."""
    n_bins, n_sides = len(bins.edges), 2 if weights.mode == ISOTROPIC else 1
    n_sums = n_sides * n_strata
    sums = np.zeros((n_sides, n_classes, n_classes, n_bins))
    # Each pair enters these once: with W_ij², and if W is not symmetric also with W_ji² and W_ij W_ji.
    squares = np.zeros((2 * n_sides - 1, n_strata, n_strata, n_bins))
    total, cubes = np.zeros((2, n_strata, n_sums, n_bins - 1))
    products = np.zeros((n_strata, n_sums, n_sums, n_bins - 1))
    # A pair within a batch of cells is visited once, and adds to the sums of both. Only a pair that joins two batches
    # is visited from each end. The cells' sums go round a ring, so a batch can be any length if no pair spans the ring.
    span, room = widest_span(tile.grid, bins.reach), max(_MOST_CELL_SUMS // (n_sums * n_bins), 1)
    n_slots = 2 ** min(span.bit_length(), room.bit_length() - 1)
    ring = np.zeros((n_slots + 1, n_sums, n_bins))
    n_cells = tile.stop - tile.first
    for batch in batches(n_cells, n_cells if span < n_slots else n_slots):
        first, stop = tile.first + batch.start, tile.first + batch.stop
        for pairs in pair_blocks(tile.grid, first, stop, bins, weights, before=first):
            _add_pairs(pairs, stop, classes, strata, sums, squares, ring, total, cubes, products)

    squares = squares[..., :-1].cumsum(axis=-1)
    forth, back, mirrored = squares[0], squares[n_sides - 1], squares[-1]
    if n_sides == 2:
        sums = sums[:1] + sums[1:].swapaxes(1, 2)
    return sums, WeightSums(
        total=total[:, :n_strata],
        cubes=cubes[:, :n_strata],
        squares=forth + back.swapaxes(0, 1),
        mirrored=mirrored + mirrored.swapaxes(0, 1),
        products=products,
    )


def sums_by_type(sums: Floats, membership: Flags, pairs: Ints, one_way: bool) -> Floats:
    """Turn (any, class, class, bin) into (any, pair, bin), and drop the bin beyond the radii.

    `one_way` says that each pair was summed in one direction only, as it is if the weights are symmetric.
    """
    n_classes, n_bins = sums.shape[2], sums.shape[3] - 1
    result = np.zeros((len(sums), len(pairs), n_bins))
    _add_types(sums, membership, pairs, one_way, np.empty((n_classes, n_bins)), result)
    return result


@kernel
def _add_types(
    sums: Floats, membership: Flags, pairs: Ints, one_way: bool, from_source: Floats, result: Floats
) -> None:
    """Sum over the source's classes into `from_source`, which successive pairs often share, then over the target's."""
    n_classes, n_bins = from_source.shape
    for lead in range(len(sums)):
        for row in range(len(pairs)):
            source, target = pairs[row, 0], pairs[row, 1]
            if row == 0 or source != pairs[row - 1, 0]:
                for j in range(n_classes):
                    for b in range(n_bins):
                        from_source[j, b] = 0.0
                for i in range(n_classes):
                    if not membership[source, i]:
                        continue
                    for j in range(n_classes):
                        for b in range(n_bins):
                            reverse = sums[lead, j, i, b] if one_way else 0.0
                            from_source[j, b] += sums[lead, i, j, b] + reverse
            for j in range(n_classes):
                if membership[target, j]:
                    for b in range(n_bins):
                        result[lead, row, b] += from_source[j, b]


@kernel
def weigh_by_masses(pairs: PairBlock, masses: Floats, ids: Ints) -> None:
    first, stop, starts, _, other, _, weight, back, _ = pairs
    for i in range(first, stop):
        for k in range(starts[i - first], starts[i - first + 1]):
            factor = masses[i] * masses[other[k]] if ids[i] != ids[other[k]] else 0.0
            weight[k] *= factor
            back[k] *= factor


@kernel
def _add_classes(pairs: PairBlock, two_sided: bool, classes: Ints, sums: Floats) -> None:
    first, stop, starts, _, other, found, weight, back, distance = pairs
    for i in range(first, stop):
        source, low, high = classes[i], starts[i - first], starts[i - first + 1]
        if len(sums) == 1:
            for k in range(low, high):
                sums[0, source, classes[other[k]], found[k]] += weight[k]
        else:
            for k in range(low, high):
                target, b, w, d = classes[other[k]], found[k], weight[k], distance[k]
                sums[0, source, target, b] += w
                sums[1, source, target, b] += w * d
                sums[2, source, target, b] += w * d * d
        if two_sided:
            for k in range(low, high):
                w = back[k]
                for power in range(len(sums)):
                    sums[power, classes[other[k]], source, found[k]] += w
                    w *= distance[k]


@kernel
def _add_pairs(
    pairs: PairBlock,
    stop: int,
    classes: Ints,
    strata: Ints,
    sums: Floats,
    squares: Floats,
    ring: Floats,
    total: Floats,
    cubes: Floats,
    products: Floats,
) -> None:
    """Add the pairs with later cells to `sums` and `squares`, and all pairs to their cells' row and column sums.

    Side 0 adds W_ij, to the row sum of i and the column sum of j. Side 1 adds W_ji, the other way round. The last slot
    of the ring takes what belongs to cells from `stop` on. Unsigned indices spare numba its test for negative ones.
    """
    starts, later, other, found = pairs.starts, pairs.later, pairs.other, pairs.bin
    n_strata, spare, mask = squares.shape[1], np.uint64(len(ring) - 1), np.uint64(len(ring) - 2)
    a_slot, a_sum = np.uint64(ring.shape[1] * ring.shape[2]), np.uint64(ring.shape[2])
    for c in range(pairs.stop - pairs.first):
        cell = np.uint64(pairs.first + c)
        source, stratum, slot = classes[cell], strata[cell], cell & mask
        for side in range(len(sums)):
            weight = pairs.back if side else pairs.weight
            mine, theirs = np.uint64(side * n_strata), np.uint64((len(sums) - 1 - side) * n_strata) + stratum
            for k in range(starts[c], later[c]):
                ring[slot, mine + strata[other[k]], found[k]] += weight[k]
            for k in range(later[c], starts[c + 1]):
                j, b, w = other[k], found[k], weight[k]
                t, label = strata[j], classes[j]
                ring[slot, mine + t, b] += w
                sums[side, source, label, b] += w
                squares[side, stratum, t, b] += w * w
                prefetch(ring, (j & mask) * a_slot + theirs * a_sum + b)
            # These would miss the cache, so the loop above has asked for them.
            for k in range(later[c], starts[c + 1]):
                ring[other[k] & mask if other[k] < stop else spare, theirs, found[k]] += weight[k]
            if side:
                for k in range(later[c], starts[c + 1]):
                    squares[2, stratum, strata[other[k]], found[k]] += weight[k] * pairs.weight[k]
        _add_cell(ring, slot, stratum, total, cubes, products)


@kernel
def _add_cell(ring: Floats, slot: int, s: int, total: Floats, cubes: Floats, products: Floats) -> None:
    """Cumulate a cell's sums over the bins, add their powers and products to those of its stratum, and clear them."""
    _, n_sums, n_radii = total.shape
    for t in range(n_sums):
        running = 0.0
        for b in range(n_radii):
            running += ring[slot, t, b]
            ring[slot, t, b] = running
        if running == 0:
            continue
        for b in range(n_radii):
            value = ring[slot, t, b]
            total[s, t, b] += value
            cubes[s, t, b] += value * value * value
        for u in range(t + 1):
            for b in range(n_radii):
                products[s, u, t, b] += ring[slot, u, b] * ring[slot, t, b]
    for t in range(n_sums):
        for b in range(n_radii):
            ring[slot, t, b] = 0.0
