"""Sums of pair weights under many labellings, with the pairs found and weighed only once."""

from typing import NamedTuple

import numpy as np

from .._core import Flags, Floats, Ints, kernel, lowest_bit
from .bins import Bins
from .grid import Grid, Tile
from .pair_list import PairList, list_pairs, measure
from .pair_sums import scan_of
from .weights import ISOTROPIC, Arcs, Weights

_RARE = 0.25  # the share of targets below which it pays to pass over the other cells
_LANES = 16  # draws that a pair is added to at once; their sums for one bin stay in the cache
_MOST_HELD = 1 << 19


class _Held(NamedTuple):
    """Pairs within the radii."""

    first: Ints
    second: Ints
    bin: Ints
    weight: Floats
    distance: Floats

    @classmethod
    def empty(cls, size: int) -> "_Held":
        return cls(*np.empty((3, size), np.uint32), *np.empty((2, size)))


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
        _add_in_lanes(tile, bins, weights, labellings, sums)
    return sums


def _add_in_lanes(tile: Tile, bins: Bins, weights: Weights, labellings: Ints, sums: Floats) -> None:
    """Add every pair in every draw. Symmetric weights need each pair in one direction only."""
    grid, first, stop, _, _, arcs, pairs = scan_of(tile, bins, weights)
    both_ways = weights.mode == ISOTROPIC
    held, by_bin = (_Held.empty(_MOST_HELD + len(pairs.other)) for _ in range(2))
    while first < stop:
        first, count = _hold(grid, first, stop, bins, weights, arcs, pairs, both_ways, held)
        starts = _sort_by_bin(held, count, len(bins.edges) - 1, by_bin)
        for power in range(sums.shape[1]):
            if power:
                by_bin.weight[:count] *= by_bin.distance[:count]
            _add_held(by_bin, starts, labellings, power, not both_ways, sums)


@kernel
def _hold(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    pairs: PairList,
    both_ways: bool,
    held: _Held,
) -> tuple[int, int]:
    """Hold the pairs of the cells from `first` on until there are enough; return the next cell and their number."""
    starts, other, found, weight, distance = pairs.starts, pairs.other, pairs.bin, pairs.weight, pairs.distance
    count = np.int64(0)
    while first < stop and count < _MOST_HELD:
        end = list_pairs(grid, first, stop, both_ways, bins, weights, arcs, pairs)
        measure(grid, first, end, pairs)
        for cell in range(first, end):
            for k in range(starts[cell - first], starts[cell - first + 1]):
                held.first[count], held.second[count], held.bin[count] = cell, other[k], found[k]
                held.weight[count], held.distance[count] = weight[k], distance[k]
                count += found[k] < len(bins.edges) - 1
        first = end
    return first, count


@kernel
def _sort_by_bin(held: _Held, count: int, n_bins: int, out: _Held) -> Ints:
    """Sort by counting, and return where each bin starts."""
    starts = np.zeros(n_bins + 2, np.uint32)
    for k in range(count):
        starts[held.bin[k] + 2] += 1
    for b in range(2, n_bins + 2):
        starts[b] += starts[b - 1]
    for k in range(count):
        place = starts[held.bin[k] + 1]
        starts[held.bin[k] + 1] += 1
        out.first[place], out.second[place] = held.first[k], held.second[k]
        out.weight[place], out.distance[place] = held.weight[k], held.distance[k]
    return starts[:-1]


@kernel
def _add_held(held: _Held, starts: Ints, labellings: Ints, power: int, mirror: bool, sums: Floats) -> None:
    """Add pairs that are sorted by bin to `sums`; with `mirror`, in the other direction too.

    A pair's code in a draw is n_classes × the first cell's class + the second's. Codes take 16 bits, so that one
    addition of words makes four of them, which leaves the processor's loads to the sums.
    """
    first, second, _, weight, _ = held
    (n_draws, n_cells), n_classes = labellings.shape, sums.shape[2]
    as_first, as_second = np.zeros((n_cells, _LANES), np.uint16), np.zeros((n_cells, _LANES), np.uint16)
    first_words, second_words = as_first.view(np.uint64), as_second.view(np.uint64)
    by_code = np.empty(n_classes * n_classes * _LANES)
    for first_draw in range(0, n_draws, _LANES):
        n_lanes = min(_LANES, n_draws - first_draw)
        for cell in range(n_cells):
            for lane in range(n_lanes):
                as_second[cell, lane] = labellings[first_draw + lane, cell]
                as_first[cell, lane] = n_classes * labellings[first_draw + lane, cell]
        for b in range(len(starts) - 1):
            if starts[b] == starts[b + 1]:
                continue
            by_code[:] = 0.0
            for k in range(starts[b], starts[b + 1]):
                i, j, value = first[k], second[k], weight[k]
                for word in range(_LANES // 4):
                    codes = first_words[i, word] + second_words[j, word]
                    for part in range(4):
                        code = (codes >> np.uint64(16 * part)) & np.uint64(0xFFFF)
                        by_code[code * np.uint64(_LANES) + np.uint64(4 * word + part)] += value
            for lane in range(n_lanes):
                for own in range(n_classes):
                    for label in range(n_classes):
                        total = by_code[(own * n_classes + label) * _LANES + lane]
                        if mirror:
                            total += by_code[(label * n_classes + own) * _LANES + lane]
                        sums[first_draw + lane, power, own, label, b] += total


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
