"""Sums of pair weights by class and distance. One pass serves every pair of types and every radius."""

from typing import NamedTuple

import numpy as np

from .._core import Flags, Floats, Ints, kernel
from .bins import Bins
from .grid import Grid, Tile
from .pair_list import PairList, empty_list, list_pairs, measure
from .weights import ISOTROPIC, Arcs, Weights, boundary_arcs

_NO_MASSES, _NO_IDS = np.empty(0), np.empty(0, np.int64)


class WeightSums(NamedTuple):
    """Sums over all cells at each radius, with u and v the row and column sums of the weights W."""

    total: Floats  # Σ W_ij
    squares: Floats  # Σ W_ij²
    mirrored: Floats  # Σ W_ij W_ji
    rows: Floats  # Σ u_i²
    columns: Floats  # Σ v_i²
    crossed: Floats  # Σ u_i v_i

    @classmethod
    def zeros(cls, n_radii: int) -> "WeightSums":
        return cls(*np.zeros((len(cls._fields), n_radii)))

    def plus(self, other: "WeightSums") -> "WeightSums":
        """Add the sums over other cells."""
        return WeightSums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def scan_of(tile: Tile, bins: Bins, weights: Weights) -> tuple[Grid, int, int, Bins, Weights, Arcs, PairList]:
    """Gather the arguments with which every kernel over pairs begins."""
    grid = tile.grid
    return grid, tile.first, tile.stop, bins, weights, boundary_arcs(grid.x, grid.y, weights), empty_list(grid)


def class_sums(
    tile: Tile,
    bins: Bins,
    weights: Weights,
    classes: Ints,
    n_classes: int,
    n_powers: int,
    masses: Floats = _NO_MASSES,
    ids: Ints = _NO_IDS,
) -> Floats:
    """Sum w·dᵖ by power p, class of the first cell, class of the second, and bin, for `sums_by_type`.

    `masses` gives each point a factor, and `ids` its cell; two points of one cell form no pair.
    """
    sums = np.zeros((n_powers, n_classes, n_classes, len(bins.edges)))
    _add_classes(*scan_of(tile, bins, weights), classes, masses, ids, sums)
    return sums


def class_sums_and_moments(
    tile: Tile, bins: Bins, weights: Weights, classes: Ints, n_classes: int
) -> tuple[Floats, WeightSums]:
    """Return `class_sums` for power 0, and what the tile's cells add to the `WeightSums`."""
    n_bins = len(bins.edges)
    sums = np.zeros((1, n_classes, n_classes, n_bins))
    found = WeightSums.zeros(n_bins)
    _add_moments(*scan_of(tile, bins, weights), classes, sums[0], found)

    # The last bin lies beyond the radii. Sums over pairs come by bin, and sums over cells already by radius.
    total = sums[..., :-1].sum(axis=(0, 1, 2)).cumsum()
    squares = found.squares[:-1].cumsum()
    rows = found.rows[:-1]
    if weights.mode == ISOTROPIC:
        mirrored = found.mirrored[:-1].cumsum()
        return sums, WeightSums(total, squares, mirrored, rows, found.columns[:-1], found.crossed[:-1])
    # W is symmetric, so each pair was summed in one direction only, W_ij W_ji is W_ij², and v is u.
    return sums, WeightSums(2 * total, 2 * squares, mirrored=2 * squares, rows=rows, columns=rows, crossed=rows)


@kernel
def sums_by_type(sums: Floats, membership: Flags, pairs: Ints, one_way: bool) -> Floats:
    """Turn (any, class, class, bin) into (any, pair, bin), and drop the bin beyond the radii.

    `one_way` says that each pair was summed in one direction only, as it is if the weights are symmetric.
    """
    n_classes, n_bins = sums.shape[2], sums.shape[3] - 1
    result = np.zeros((len(sums), len(pairs), n_bins))
    from_source = np.empty((n_classes, n_bins))  # by the other cell's class; successive pairs often share it
    for lead in range(len(sums)):
        for row in range(len(pairs)):
            source, target = pairs[row, 0], pairs[row, 1]
            if row == 0 or source != pairs[row - 1, 0]:
                from_source.fill(0.0)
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
    return result


@kernel
def _add_classes(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    classes: Ints,
    masses: Floats,
    ids: Ints,
    sums: Floats,
) -> None:
    starts, other, found, weight, back = pairs.starts, pairs.other, pairs.bin, pairs.weight, pairs.back
    distance = pairs.distance
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(False), bins, weights, arcs, pairs)
        if len(masses):
            for i in range(first, end):
                for k in range(starts[i - first], starts[i - first + 1]):
                    factor = masses[i] * masses[other[k]] if ids[i] != ids[other[k]] else 0.0
                    weight[k] *= factor
                    back[k] *= factor
        if len(sums) > 1:
            measure(grid, first, end, pairs)
        for power in range(len(sums)):
            if power > 0:
                for k in range(starts[end - first]):
                    weight[k] *= distance[k]
                if weights.mode == ISOTROPIC:
                    for k in range(starts[end - first]):
                        back[k] *= distance[k]
            for i in range(first, end):
                own, low, high = classes[i], starts[i - first], starts[i - first + 1]
                for k in range(low, high):
                    sums[power, own, classes[other[k]], found[k]] += weight[k]
                if weights.mode == ISOTROPIC:
                    for k in range(low, high):
                        sums[power, classes[other[k]], own, found[k]] += back[k]
        first = end


@kernel
def _add_moments(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    classes: Ints,
    sums: Floats,
    moments: WeightSums,
) -> None:
    """Add to `squares` and `mirrored` by bin, and to the sums over cells by radius. `total` is left alone."""
    _, squares, mirrored, rows, columns, crossed = moments
    later = pairs.later
    starts, other, found, weight, back = pairs.starts, pairs.other, pairs.bin, pairs.weight, pairs.back
    n_bins = len(bins.edges)
    row, column = np.zeros(n_bins), np.zeros(n_bins)  # one cell's weights, by bin
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        for c in range(end - first):
            own, low, middle, high = classes[first + c], starts[c], later[c], starts[c + 1]
            u = v = 0.0
            if weights.mode == ISOTROPIC:
                for k in range(low, high):
                    b, w = found[k], weight[k]
                    row[b] += w
                    column[b] += back[k]
                    sums[own, classes[other[k]], b] += w
                    squares[b] += w * w
                    mirrored[b] += w * back[k]
                for b in range(n_bins):
                    u += row[b]
                    v += column[b]
                    row[b] = column[b] = 0.0
                    rows[b] += u * u
                    columns[b] += v * v
                    crossed[b] += u * v
                continue
            # With symmetric weights, only the row sum needs the pairs with earlier cells.
            for k in range(low, middle):
                row[found[k]] += weight[k]
            for k in range(middle, high):
                b, w = found[k], weight[k]
                row[b] += w
                sums[own, classes[other[k]], b] += w
                squares[b] += w * w
            for b in range(n_bins):
                u += row[b]
                row[b] = 0.0
                rows[b] += u * u
        first = end
