"""Summed nearest-neighbour distances to randomly drawn cells, 64 draws to the bits of a word."""

from typing import NamedTuple

import numpy as np

from .._core import Floats, Ints, kernel, lowest_bit
from .grid import Grid
from .nearest import nearest_distances

WORD = 64


class Lists(NamedTuple):
    """For each query, the cells that can be drawn, nearest first."""

    places: Ints
    distances: Floats


class Urn(NamedTuple):
    """What a draw takes, and room to draw in. It works on bits, which stay in the cache on a large slide."""

    pools: Ints  # the places of each pool in increasing order, one pool after the other
    sizes: Ints  # of each pool
    n_drawn: Ints  # from each pool
    bits: Ints
    drawn: Ints

    @classmethod
    def of(cls, strata: list[tuple[Ints, int]], n_cells: int) -> "Urn":
        """Take each pool's places, with how many of them to draw."""
        n_drawn = np.array([count for _, count in strata])
        return cls(
            pools=np.concatenate([pool for pool, _ in strata]),
            sizes=np.array([len(pool) for pool, _ in strata]),
            n_drawn=n_drawn,
            bits=np.zeros(n_cells // WORD + 1, np.uint64),
            drawn=np.empty(n_drawn.sum(), np.uint32),
        )


@kernel
def _draw(urn: Urn, rng: np.random.Generator) -> None:
    """Fill `drawn` with a random choice of places, by Floyd's algorithm. Each pool's are in increasing order."""
    pools, sizes, n_drawn, bits, drawn = urn
    one, word_size = np.uint64(1), np.uint64(WORD)
    first = 0
    for stratum in range(len(sizes)):
        for last in range(sizes[stratum] - n_drawn[stratum], sizes[stratum]):
            pick = np.uint64(first + int(rng.random() * (last + 1)))
            taken = (bits[pick // word_size] >> (pick % word_size)) & one
            # A place that is taken gives way to the last: by arithmetic, as a branch would be hard to predict.
            pick += taken * (np.uint64(first + last) - pick)
            bits[pick // word_size] |= one << (pick % word_size)
        first += sizes[stratum]
    _take_bits(bits, drawn)
    for k in range(len(drawn)):
        drawn[k] = pools[drawn[k]]


@kernel
def draw_masks(urn: Urn, n_cells: int, rng: np.random.Generator) -> Ints:
    """Make a word for each cell, whose bits say in which draws it is taken."""
    masks = np.zeros(n_cells, np.uint64)
    uniform = np.empty(len(urn.drawn))
    first = 0
    for stratum in range(len(urn.sizes)):
        pool, size = urn.pools[first : first + urn.sizes[stratum]], urn.n_drawn[stratum]
        first += len(pool)
        for bit in range(WORD):
            flag = np.uint64(1) << np.uint64(bit)
            for k in range(size):
                uniform[k] = rng.random()
            # Floyd's algorithm again, on the words themselves, which is twice as fast while they fit the cache.
            for k in range(size):
                last = np.uint64(len(pool) - size + k)
                pick = pool[np.uint64(uniform[k] * (last + 1))]
                masks[pool[last]] |= masks[pick] & flag
                masks[pick] |= flag
    return masks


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
def search_drawn(grid: Grid, queries: Ints, urn: Urn, among_drawn: bool, rng: np.random.Generator) -> Floats:
    """Draw cells and return what `walk_lists` does, by a search among the cells of each draw."""
    sums, drawn = np.zeros(WORD), urn.drawn
    for draw in range(WORD):
        _draw(urn, rng)
        if len(urn.sizes) > 1:
            for place in drawn:
                urn.bits[place // WORD] |= np.uint64(1) << np.uint64(place % WORD)
            _take_bits(urn.bits, drawn)
        for distance in nearest_distances(grid, drawn if among_drawn else queries, drawn, among_drawn, np.inf):
            sums[draw] += distance
    return sums


@kernel
def _take_bits(words: Ints, positions: Ints) -> None:
    """List the set bits in order, and clear them."""
    count = 0
    for index in range(len(words)):
        word, words[index] = words[index], 0
        while word:
            positions[count] = np.uint64(WORD * index) + lowest_bit(word)
            word, count = word & (word - np.uint64(1)), count + 1
