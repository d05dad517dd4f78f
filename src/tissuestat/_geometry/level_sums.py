"""Sums of pair weights times the levels of both cells. One pass serves every pair of markers and every radius."""

import numpy as np

from .._core import Floats, batches, kernel
from .bins import Bins
from .grid import Grid, Tile
from .pair_list import PairList, list_pairs
from .pair_sums import scan_of
from .weights import Arcs, Weights

_MOST_CELL_SUMS = 1 << 17  # held at once, so that they stay in the cache


def level_sums(tile: Tile, bins: Bins, weights: Weights, sources: Floats, targets: Floats) -> Floats:
    """Sum W_ij a_i b_j by (draw, source, target, bin). Levels are shaped (cell of the grid, draw, marker)."""
    (n_draws, n_sources), n_targets, n_bins = sources.shape[1:], targets.shape[2], len(bins.edges) - 1
    grid, start, stop, *scan = scan_of(tile, bins, weights)
    sums = np.zeros((n_draws, n_sources, n_bins * n_targets))
    for block in batches(stop - start, max(_MOST_CELL_SUMS // (n_bins * n_draws * n_targets), 16)):
        first, end = start + block.start, start + block.stop
        near = np.zeros((len(block), n_bins, n_draws * n_targets))
        _add_levels(grid, first, end, *scan, targets.reshape(len(targets), -1), near)
        by_draw = near.reshape(len(block), n_bins, n_draws, n_targets).transpose(2, 0, 1, 3)
        sums += np.ascontiguousarray(sources[first:end].transpose(1, 2, 0)) @ by_draw.reshape(n_draws, len(block), -1)
    return sums.reshape(n_draws, n_sources, n_bins, n_targets).swapaxes(2, 3)


@kernel
def _add_levels(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    levels: Floats,
    near: Floats,
) -> None:
    """Sum the weighted levels of each cell's neighbours, by cell, bin and column of `levels`."""
    starts, other, found, weight = pairs.starts, pairs.other, pairs.bin, pairs.weight
    origin = first
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        for c in range(end - first):
            cell = first + c - origin
            for k in range(starts[c], starts[c + 1]):
                j, b, w = other[k], found[k], weight[k]
                if b < near.shape[1]:
                    for column in range(levels.shape[1]):
                        near[cell, b, column] += w * levels[j, column]
        first = end
