"""Sums of pair weights under many labellings, with the pairs found and weighed only once."""

import numpy as np

from .._core import Flags, Floats, Ints, kernel, lowest_bit
from .bins import Bins
from .grid import Grid, Tile
from .pair_list import PairList, list_pairs, measure
from .pair_sums import scan_of
from .weights import Arcs, Weights

_RARE = 0.25  # the share of targets below which it pays to pass over the other cells


def relabelled_sums(tile: Tile, bins: Bins, weights: Weights, labellings: Ints, roles: Flags, n_powers: int) -> Floats:
    """Return `class_sums`, with pairs in both directions, for each row of `labellings`.

    Only the sums from a class in `roles[0]` to a class in `roles[1]` are valid.
    """
    n_classes = roles.shape[1]
    sums = np.zeros((len(labellings), n_powers, n_classes, n_classes, len(bins.edges)))
    if roles[1][labellings[0]].mean() < _RARE:
        _add_word_by_word(*scan_of(tile, bins, weights), labellings, _role_bits(labellings, roles), sums)
    else:
        _add_draw_by_draw(*scan_of(tile, bins, weights), labellings, roles[0], sums)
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
    marks, other, found, weight, distance = pairs.marks, pairs.other, pairs.bin, pairs.weight, pairs.distance
    while first < stop:
        end, count = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs), np.int64(0)
        # Here the pairs are read many times, so it pays to weed them.
        for c in range(end - first):
            low, marks[c, 0] = marks[c, 0], count
            for k in range(low, marks[c + 1, 0]):
                other[count], found[count], weight[count] = other[k], found[k], weight[k]
                count += found[k] < len(bins.edges) - 1
        marks[end - first, 0] = count
        if sums.shape[1] > 1:
            measure(grid, first, end, pairs)
        for power in range(sums.shape[1]):
            for k in range(count if power else 0):
                weight[k] *= distance[k]
            for draw in range(len(labellings)):
                for c in range(end - first):
                    own = labellings[draw, first + c]
                    if is_source[own]:
                        for k in range(marks[c, 0], marks[c + 1, 0]):
                            sums[draw, power, own, labellings[draw, other[k]], found[k]] += weight[k]
        first = end


@kernel
def _role_bits(labellings: Ints, roles: Flags) -> Ints:
    """Mark, by role, word of 64 draws and cell, the draws in which a cell has that role."""
    bits = np.zeros((2, (len(labellings) + 63) // 64, labellings.shape[1]), np.uint64)
    for role in range(2):
        for label in range(roles.shape[1]):
            for draw in range(len(labellings) if roles[role, label] else 0):
                word, bit = bits[role, draw >> 6], np.uint64(draw & 63)
                for cell in range(len(word)):
                    word[cell] |= np.uint64(labellings[draw, cell] == label) << bit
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
    bits: Ints,
    sums: Floats,
) -> None:
    marks, other, found, weight, distance = pairs.marks, pairs.other, pairs.bin, pairs.weight, pairs.distance
    near, hits, one = np.empty(len(other), np.uint32), np.empty(len(other), np.uint32), np.uint64(1)
    while first < stop:
        end = list_pairs(grid, first, stop, np.bool_(True), bins, weights, arcs, pairs)
        if sums.shape[1] > 1:
            measure(grid, first, end, pairs)
        for i in range(np.uint64(first), np.uint64(end)):
            n_near, c = np.uint64(0), i - np.uint64(first)
            for k in range(marks[c, 0], marks[c + one, 0]):
                near[n_near] = k
                n_near += np.uint64(found[k] < len(bins.edges) - 1)
            for word in range(np.uint64(bits.shape[1])):
                # Listing the pairs that count in any of the draws first avoids a branch that is hard to predict.
                as_source, n_hits = bits[0, word, i], np.uint64(0)
                for place in range(n_near if as_source else np.uint64(0)):
                    hits[n_hits] = near[place]
                    n_hits += np.uint64(as_source & bits[1, word, other[near[place]]] != 0)
                for place in range(n_hits):
                    k = hits[place]
                    draws = as_source & bits[1, word, other[k]]
                    while draws:
                        draw, value = np.uint64(64) * word + lowest_bit(draws), weight[k]
                        own, label = labellings[draw, i], labellings[draw, other[k]]
                        sums[draw, 0, own, label, found[k]] += value
                        for power in range(1, sums.shape[1]):
                            value *= distance[k]
                            sums[draw, power, own, label, found[k]] += value
                        draws &= draws - one
        first = end
