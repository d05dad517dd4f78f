"""Sums of pair weights under many labellings, with the pairs found and weighed only once."""

import numpy as np

from .._core import Flags, Floats, Ints, kernel, lowest_bit
from .bins import Bins
from .grid import Grid, Tile
from .pair_list import PairList, list_pairs, measure
from .pair_sums import scan_of
from .weights import Arcs, Weights

_RARE = 0.25  # the share of targets below which it pays to pass over the other cells


def relabelled_sums(
    tile: Tile, bins: Bins, weights: Weights, labellings: Ints, is_source: Flags, is_target: Flags, n_powers: int
) -> Floats:
    """Return `class_sums`, with pairs in both directions, for each row of `labellings`.

    Only the sums from a class that `is_source` to one that `is_target` are valid.
    """
    n_classes = len(is_source)
    sums = np.zeros((len(labellings), n_powers, n_classes, n_classes, len(bins.edges)))
    if is_target[labellings[0]].mean() < _RARE:
        source_bits, target_bits = _draws_as(is_source, labellings), _draws_as(is_target, labellings)
        _add_word_by_word(*scan_of(tile, bins, weights), labellings, source_bits, target_bits, sums)
    else:
        _add_draw_by_draw(*scan_of(tile, bins, weights), labellings, is_source, sums)
    return sums


@kernel
def _add_draw_by_draw(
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
    starts, other, found, weight, distance = pairs.starts, pairs.other, pairs.bin, pairs.weight, pairs.distance
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        # Here the pairs are read many times, so it pays to weed out those beyond the radii.
        count = np.int64(0)
        for c in range(end - first):
            low, starts[c] = starts[c], count
            for k in range(low, starts[c + 1]):
                other[count], found[count], weight[count] = other[k], found[k], weight[k]
                count += found[k] < len(bins.edges) - 1
        starts[end - first] = count
        if sums.shape[1] > 1:
            measure(grid, first, end, pairs)
        for power in range(sums.shape[1]):
            if power > 0:
                for k in range(count):
                    weight[k] *= distance[k]
            for draw in range(len(labellings)):
                for c in range(end - first):
                    own = labellings[draw, first + c]
                    if is_source[own]:
                        for k in range(starts[c], starts[c + 1]):
                            sums[draw, power, own, labellings[draw, other[k]], found[k]] += weight[k]
        first = end


@kernel
def _draws_as(wanted: Flags, labellings: Ints) -> Ints:
    """Mark, by word of 64 draws and by cell, the draws in which the cell is of a `wanted` class."""
    n_draws, n_cells = labellings.shape
    bits = np.zeros(((n_draws + 63) // 64, n_cells), np.uint64)
    for label in range(len(wanted)):
        if not wanted[label]:
            continue
        for draw in range(n_draws):
            words, bit = bits[draw // 64], np.uint64(draw % 64)
            for cell in range(len(words)):
                words[cell] |= np.uint64(labellings[draw, cell] == label) << bit
    return bits


@kernel
def _add_word_by_word(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    labellings: Ints,
    source_bits: Ints,
    target_bits: Ints,
    sums: Floats,
) -> None:
    starts, other, found, weight, distance = pairs.starts, pairs.other, pairs.bin, pairs.weight, pairs.distance
    near = np.empty(len(other), np.uint32)  # one cell's pairs within the radii
    hits = np.empty(len(other), np.uint32)  # those of them that count in any draw of a word
    one = np.uint64(1)
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        if sums.shape[1] > 1:
            measure(grid, first, end, pairs)
        for i in range(np.uint64(first), np.uint64(end)):
            n_near, c = np.uint64(0), np.uint64(i) - np.uint64(first)
            for k in range(starts[c], starts[c + one]):
                near[n_near] = k
                n_near += np.uint64(found[k] < len(bins.edges) - 1)
            for word in range(np.uint64(len(source_bits))):
                as_source = source_bits[word, i]
                if not as_source:
                    continue
                # Listing the hits first avoids a branch that is hard to predict.
                n_hits = np.uint64(0)
                for place in range(n_near):
                    hits[n_hits] = near[place]
                    n_hits += np.uint64(as_source & target_bits[word, other[near[place]]] != 0)
                for place in range(n_hits):
                    k = hits[place]
                    draws = as_source & target_bits[word, other[k]]
                    while draws:
                        draw, value = np.uint64(64) * np.uint64(word) + lowest_bit(draws), weight[k]
                        own, label = labellings[draw, i], labellings[draw, other[k]]
                        sums[draw, 0, own, label, found[k]] += value
                        for power in range(1, sums.shape[1]):
                            value *= distance[k]
                            sums[draw, power, own, label, found[k]] += value
                        draws &= draws - one
        first = end
