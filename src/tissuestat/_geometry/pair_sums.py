"""Sums of pair weights by class and distance. One pass serves every pair of types and every radius."""

from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints
from .bins import Bins
from .grid import Grid, Tile
from .jit import kernel
from .pair_list import PairList, empty_list, list_pairs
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


def _scan(tile: Tile, bins: Bins, weights: Weights) -> tuple[Grid, int, int, Bins, Weights, Arcs, PairList]:
    grid = tile.grid
    return (
        grid,
        tile.first,
        tile.stop,
        bins,
        weights,
        boundary_arcs(grid.x, grid.y, weights),
        empty_list(grid),
    )


def _both_directions(sums: Floats, weights: Weights) -> Floats:
    """Drop the overflow bin and, if each pair was counted from one side only, add the other."""
    sums = sums[..., :-1]
    return sums if weights.mode == ISOTROPIC else sums + sums.swapaxes(-2, -3)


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
    """Sum w·dᵖ over ordered pairs, by power p, class of the first cell, class of the second, and bin.

    `masses` gives each point a factor, and `ids` its cell; two points of one cell form no pair.
    """
    sums = np.zeros((n_powers, n_classes, n_classes, len(bins.edges)))
    _add_classes(*_scan(tile, bins, weights), classes, masses, ids, sums)
    return _both_directions(sums, weights)


def class_sums_and_moments(
    tile: Tile, bins: Bins, weights: Weights, classes: Ints, n_classes: int
) -> tuple[Floats, Floats]:
    """Return `class_sums` for power 0, and the fields of `WeightSums` as the rows of an array."""
    sums, moments = np.zeros((1, n_classes, n_classes, len(bins.edges))), np.zeros((6, len(bins.edges)))
    _add_moments(*_scan(tile, bins, weights), classes, sums[0], moments)
    sums, moments = _both_directions(sums, weights), moments[:, :-1]
    moments[0] = sums.sum(axis=(0, 1, 2))
    if weights.mode != ISOTROPIC:
        moments[1:3], moments[4:] = 2 * moments[1], moments[3]
    moments[:3] = moments[:3].cumsum(axis=1)
    return sums, moments


def relabelled_sums(
    tile: Tile, bins: Bins, weights: Weights, labellings: Ints, is_source: Flags, n_powers: int
) -> Floats:
    """Return `class_sums` for each row of `labellings`, finding and weighing the pairs only once.

    Only first cells whose class `is_source` are summed over.
    """
    sums = np.zeros((len(labellings), n_powers, len(is_source), len(is_source), len(bins.edges)))
    _add_labellings(*_scan(tile, bins, weights), labellings, is_source, sums)
    return sums[..., :-1]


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
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(False), bins, weights, arcs, pairs)
        if len(masses):
            for i in range(first, end):
                for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
                    factor = masses[i] * masses[other[k]] if ids[i] != ids[other[k]] else 0.0
                    weight[k] *= factor
                    back[k] *= factor
        for power in range(len(sums)):
            for i in range(first, end):
                own, low, high = classes[i], marks[i - first, 0], marks[i - first + 1, 0]
                for k in range(low, high):
                    sums[power, own, classes[other[k]], found[k]] += weight[k]
                    weight[k] *= pairs.distance[k]
                if weights.mode == ISOTROPIC:
                    for k in range(low, high):
                        sums[power, classes[other[k]], own, found[k]] += back[k]
                        back[k] *= pairs.distance[k]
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


@kernel
def _add_labellings(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    labellings: Ints,
    is_source: Flags,
    sums: Floats,
) -> None:
    marks, other, found, weight, distance = pairs.marks, pairs.other, pairs.bin, pairs.weight, pairs.distance
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        for power in range(sums.shape[1]):
            for draw in range(len(labellings)):
                for c in range(end - first):
                    own = labellings[draw, first + c]
                    if is_source[own]:
                        for k in range(marks[c, 0], marks[c + 1, 0]):
                            sums[draw, power, own, labellings[draw, other[k]], found[k]] += weight[k]
            for k in range(marks[end - first, 0]):
                weight[k] *= distance[k]
        first = end
