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
) -> tuple[Floats, Floats]:
    """Return `class_sums` for power 0, and the fields of `WeightSums` as the rows of an array."""
    sums, moments = np.zeros((1, n_classes, n_classes, len(bins.edges))), np.zeros((6, len(bins.edges)))
    _add_moments(*scan_of(tile, bins, weights), classes, sums[0], moments)
    moments = moments[:, :-1]
    moments[0] = sums[..., :-1].sum(axis=(0, 1, 2))
    if weights.mode != ISOTROPIC:
        moments[0], moments[1:3], moments[4:] = 2 * moments[0], 2 * moments[1], moments[3]
    moments[:3] = moments[:3].cumsum(axis=1)
    return sums, moments


@kernel
def sums_by_type(sums: Floats, membership: Flags, pairs: Ints, one_way: bool) -> Floats:
    """Turn (any, class, class, bin) into (any, pair, bin), and drop the bin beyond the radii.

    `one_way` says that each pair was summed in one direction only, as it is if the weights are symmetric.
    """
    n_classes, n_bins = sums.shape[2], sums.shape[3] - 1
    result, from_source = np.zeros((len(sums), len(pairs), n_bins)), np.empty((n_classes, n_bins))
    for lead in range(len(sums)):
        for row in range(len(pairs)):
            for j in range(n_classes if row == 0 or pairs[row, 0] != pairs[row - 1, 0] else 0):
                for b in range(n_bins):
                    from_source[j, b] = 0.0
                for i in range(n_classes):
                    for b in range(n_bins if membership[pairs[row, 0], i] else 0):
                        from_source[j, b] += sums[lead, i, j, b] + one_way * sums[lead, j, i, b]
            for j in range(n_classes):
                for b in range(n_bins if membership[pairs[row, 1], j] else 0):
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
    marks, other, found, weight, back = pairs.marks, pairs.other, pairs.bin, pairs.weight, pairs.back
    distance = pairs.distance
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(False), bins, weights, arcs, pairs)
        if len(masses):
            for i in range(first, end):
                for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
                    factor = masses[i] * masses[other[k]] if ids[i] != ids[other[k]] else 0.0
                    weight[k] *= factor
                    back[k] *= factor
        if len(sums) > 1:
            measure(grid, first, end, pairs)
        for power in range(len(sums)):
            for k in range(marks[end - first, 0] if power else 0):
                weight[k] *= distance[k]
            for k in range(marks[end - first, 0] if power and weights.mode == ISOTROPIC else 0):
                back[k] *= distance[k]
            for i in range(first, end):
                own, low, high = classes[i], marks[i - first, 0], marks[i - first + 1, 0]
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
    moments: Floats,
) -> None:
    marks, other, found, weight, back = pairs.marks, pairs.other, pairs.bin, pairs.weight, pairs.back
    n_bins = moments.shape[1]
    row, column = np.zeros(n_bins), np.zeros(n_bins)
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        for c in range(end - first):
            own, low, middle, high = classes[first + c], marks[c, 0], marks[c, 1], marks[c + 1, 0]
            u = v = 0.0
            if weights.mode == ISOTROPIC:
                for k in range(low, high):
                    b, w = found[k], weight[k]
                    row[b] += w
                    column[b] += back[k]
                    sums[own, classes[other[k]], b] += w
                    moments[1, b] += w * w
                    moments[2, b] += w * back[k]
                for b in range(n_bins):
                    u += row[b]
                    v += column[b]
                    row[b] = column[b] = 0.0
                    moments[3, b] += u * u
                    moments[4, b] += v * v
                    moments[5, b] += u * v
                continue
            # With symmetric weights, only the row sum needs the pairs with earlier cells.
            for k in range(low, middle):
                row[found[k]] += weight[k]
            for k in range(middle, high):
                b, w = found[k], weight[k]
                row[b] += w
                sums[own, classes[other[k]], b] += w
                moments[1, b] += w * w
            for b in range(n_bins):
                u += row[b]
                row[b] = 0.0
                moments[3, b] += u * u
        first = end
