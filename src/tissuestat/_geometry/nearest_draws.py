"""Summed nearest-neighbour distances to randomly drawn cells, 64 draws to the bits of a word."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .grid import Grid
from .jit import kernel, lowest_bit
from .nearest import nearest_distances

WORD = 64


class Lists(NamedTuple):
    """For each query, the cells that can be drawn, nearest first."""

    places: Ints
    distances: Floats


@kernel
def _choose(masks: Ints, pool: Ints, size: int, uniform: Floats, bit: int) -> None:
    """Set one bit for `size` cells of `pool`, chosen by Floyd's algorithm from as many uniform numbers."""
    flag = np.uint64(1) << np.uint64(bit)
    for k in range(size):
        last = len(pool) - size + k
        pick = pool[np.uint64(uniform[k] * (last + 1))]
        masks[pool[np.uint64(last)]] |= masks[pick] & flag
        masks[pick] |= flag


@kernel
def draw_word(masks: Ints, pool: Ints, size: int, rng: np.random.Generator) -> None:
    """Draw `size` cells of `pool` for each bit of `masks`."""
    # Choosing the cells to leave out is quicker where they are fewer.
    fewer = min(size, len(pool) - size)
    uniform = np.empty(fewer)
    for bit in range(WORD):
        for k in range(fewer):
            uniform[k] = rng.random()
        _choose(masks, pool, fewer, uniform, bit)
    if fewer < size:
        for place in pool:
            masks[place] = ~masks[place]


@kernel
def walk_lists(x: Floats, y: Floats, queries: Ints, lists: Lists, masks: Ints, among_drawn: bool) -> Floats:
    """Sum the distances of each draw by walking the lists. With `among_drawn`, only drawn queries count."""
    places, distances = lists
    sums, best = np.zeros(WORD), np.empty(WORD)
    none, one = np.uint64(0), np.uint64(1)
    for q in range(len(queries)):
        i = queries[q]
        open_draws = masks[i] if among_drawn else ~none
        k = 0
        while open_draws and k < places.shape[1]:
            hits = open_draws & masks[places[q, k]]
            open_draws ^= hits
            while hits:
                sums[lowest_bit(hits)] += distances[q, k]
                hits &= hits - one
            k += 1
        if not open_draws:
            continue
        # The list ran out. It is long enough to make this search of all cells rare.
        for bit in range(WORD):
            best[bit] = np.inf
        for j in range(len(masks)):
            hits = open_draws & masks[j]
            while hits and not (among_drawn and j == i):
                bit = lowest_bit(hits)
                best[bit] = min(best[bit], (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2)
                hits &= hits - one
        while open_draws:
            sums[lowest_bit(open_draws)] += np.sqrt(best[lowest_bit(open_draws)])
            open_draws &= open_draws - one
    return sums


@kernel
def search_drawn(grid: Grid, queries: Ints, masks: Ints, size: int, among_drawn: bool) -> Floats:
    """Return what `walk_lists` does, by searching among the `size` cells of each draw."""
    drawn, counts = np.empty((WORD, size), np.uint32), np.zeros(WORD, np.int64)
    for place in range(len(masks)):
        bits = masks[place]
        while bits:
            bit = lowest_bit(bits)
            drawn[bit, counts[bit]] = place
            counts[bit] += 1
            bits &= bits - np.uint64(1)
    sums = np.zeros(WORD)
    for draw in range(WORD):
        measured = drawn[draw] if among_drawn else queries
        for distance in nearest_distances(grid, measured, drawn[draw], among_drawn, np.inf):
            sums[draw] += distance
    return sums
