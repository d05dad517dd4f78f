"""Every cell's numbers of neighbours by group at a few radii, in the plane or in a volume.

`counting_tiles` sorts the cells and cuts them into tiles, which threads or other machines can take. A tile's `blocks`
hold the counts of a few thousand cells at a time, so a statistic sums what it needs of each block:

    for tile in counting_tiles(xy, make_bins(radii, distance_slack(xy)), [(classes, n_classes)]):
        for block in tile.blocks():
            sums += levels[block.cells].T @ block.counts[:, target]

Nothing is scattered pair by pair: each candidate is compared with eight neighbouring cells at once, and the outcomes at
four radii are added as one word to the row of its group.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core import Floats, Ints, Spread, batches, kernel, serially, stop_if_cancelled
from ..grid import extent, first_at_least
from .bins import Bins
from .vectors import FIELDS, LANES, add_fields, add_outcomes

_FULL = 2**16 - 1
_ROWS_A_REACH = 2  # thinner rows fit a disc better, but make the cells of the lanes lie further apart
_COLUMNS_A_ROW = 16
_MOST_ROWS = 1 << 19  # along an axis, so that the squares of a volume can be numbered in 63 bits
_MOST_COUNTS = 1 << 18  # of a block
_MOST_CANDIDATES = 1 << 25  # of a block, which then takes a tenth of a second
_TILE = 1 << 15


class CountBlock(NamedTuple):
    """The counts around some cells that lie close together."""

    cells: Ints  # their rows of `xy`
    groups: tuple[Ints, ...]  # their group in each grouping, as an index into the second axis of `counts`
    counts: Ints  # by cell, group and radius: the other cells of the group within the radius
    totals: Ints  # by cell and radius: all other cells within it


class CountTile(NamedTuple):
    """Some consecutive cells in the order of their squares, with those in their reach as a margin."""

    points: Floats
    squares: Ints  # numbered along x, then y, then z
    groups: tuple[Ints, ...]
    first: int  # the place of the first cell that is not in the margin
    cells: Ints  # from there on, their rows of `xy`
    runs: Ints  # for each nearby row: the least and the greatest step from a square to one in its reach
    limits: Floats  # by radius: the greatest squared distance that counts
    n_groups: int

    def blocks(self) -> Iterator[CountBlock]:
        """Count around each cell of the tile, once."""
        points, squares, groups, first, cells, runs, limits, n_groups = self
        padded = [*limits.tolist(), *[float(limits[-1])] * (-len(limits) % FIELDS)]
        words = [tuple(padded[start : start + FIELDS]) for start in range(0, len(padded), FIELDS)]
        size = math.ceil(_MOST_COUNTS / (n_groups * len(padded) * LANES)) * LANES
        work = tuple(np.empty((points.shape[1], LANES))), np.zeros((n_groups, LANES), np.uint64), np.empty_like(runs)
        while len(cells):
            stop_if_cancelled()
            shape = len(words), min(size, len(cells))
            counts, totals = np.empty((*shape, n_groups, FIELDS), np.int32), np.empty((*shape, FIELDS), np.int32)
            for word, by_group, in_all in zip(words, counts, totals, strict=True):
                n_cells = _count(points, squares, groups, first, runs, word, *work, by_group.ravel(), in_all.ravel())
            yield CountBlock(
                cells[:n_cells],
                tuple(labels[first : first + n_cells] for labels in groups),
                _by_radius(counts[:, :n_cells], len(limits)),
                _by_radius(totals[:, :n_cells], len(limits)),
            )
            first, cells = first + n_cells, cells[n_cells:]


def _by_radius(by_word: Ints, n_radii: int) -> Ints:
    """Join the fields of the words, which are the first axis, in the last."""
    joined = by_word[0] if len(by_word) == 1 else np.concatenate(by_word, axis=-1)
    return np.ascontiguousarray(joined[..., :n_radii])


def counting_tiles(
    xy: Floats, bins: Bins, groupings: Sequence[tuple[Ints, int]], spread: Spread = serially
) -> list[CountTile]:
    """Prepare to count within the radii of `bins`, from two or three coordinates. The cuts depend on the cells alone.

    Each grouping is a code for each cell and the number of codes. The groups of one follow those of the one before.
    """
    if not len(xy):
        return []
    xy, edges = np.require(xy, float, ["C", "W"]), bins.edges[:-1]
    squares, cells, runs = _sort_into_squares(xy, float(edges[-1]), spread)
    starts = np.cumsum([0, *(size for _, size in groupings)]).tolist()
    points, groups = np.empty_like(xy), np.empty((len(groupings), len(xy)), np.uint32)

    def gather(some: range) -> None:
        places = slice(some.start, some.stop)
        xy.take(cells[places], axis=0, out=points[places], mode="clip")
        for labels, (codes, _), start in zip(groups, groupings, starts, strict=False):
            labels[places] = codes.take(cells[places])
            labels[places] += start

    spread(gather, batches(len(xy), 4 * _TILE), share=0)
    limits, tiles = _squared_limits(edges), []
    for some in batches(len(xy), _TILE):
        low, high = squares.searchsorted([squares[some[0]] + runs[0, 0], squares[some[-1]] + runs[-1, 1] + 1]).tolist()
        around = points[low:high], squares[low:high], tuple(groups[:, low:high])
        tiles.append(CountTile(*around, some.start - low, cells[some.start : some.stop], runs, limits, starts[-1]))
    return tiles


def _squared_limits(edges: Floats) -> Floats:
    """Find the greatest numbers whose roots round to no more than `edges`, so that no root need be taken."""
    with np.errstate(over="ignore"):
        limits = edges * edges
    for _ in range(3):
        above = np.nextafter(limits, np.inf)
        limits = np.where(np.sqrt(above) <= edges, above, limits)
    return limits


def _sort_into_squares(xy: Floats, reach: float, spread: Spread) -> tuple[Ints, Ints, Ints]:
    """Return the cells' squares in increasing order, which cell each place holds, and `CountTile.runs`."""
    parts = [slice(some.start, some.stop) for some in batches(len(xy), 4 * _TILE)]
    origin, sides = extent(xy)
    reach = max(min(reach, math.hypot(*sides)) * (1 + 1e-6), 1e-150)  # the factor allows for rounding
    height = max(reach / _ROWS_A_REACH, max(sides) / _MOST_ROWS)
    scales = np.array([_COLUMNS_A_ROW, 1, 1])[: len(origin)] / height
    sizes = (sides * scales).astype(np.int64) + 1
    # Empty squares at the end of each row and layer keep a step from landing in the next one.
    strides = np.cumprod([1, *(sizes + 2 * (reach * scales).astype(np.int64) + 3)])

    runs = []
    most_steps = [min(size - 1, _ROWS_A_REACH) for size in sizes[1:].tolist()]
    for steps in product(*(range(-most, most + 1) for most in most_steps)):
        gap = height * math.hypot(*(max(abs(step) - 1, 0) for step in steps))
        if gap < reach:
            middle, width = int(strides[1:-1] @ steps), int(math.sqrt(reach**2 - gap**2) * scales[0]) + 1
            runs.append((middle - width, middle + width))

    # Sorting values is much quicker than finding their order, so each square carries its cell in its last bits.
    n_bits = len(xy).bit_length()
    if int(strides[-1]).bit_length() + n_bits > 63:
        n_bits = 0
    keys = np.empty(len(xy), np.int64)
    spread(lambda part: _number(xy, origin, scales, strides, n_bits, part.start, part.stop, keys), parts, share=0)
    if n_bits:
        _sort(keys, spread)
        cells = keys & (2**n_bits - 1)
        keys >>= n_bits
    else:
        cells = np.argsort(keys, kind="stable")
        keys = keys[cells]
    return keys, cells, np.array(sorted(runs), np.int64)


def _sort(keys: Ints, spread: Spread) -> None:
    """Sort in place, in halves that idle threads can take."""
    if len(keys) <= 8 * _TILE:
        keys.sort()
        return
    middle = len(keys) // 2
    keys.partition(middle)
    spread(lambda half: _sort(half, spread), [keys[:middle], keys[middle:]], share=0)


@kernel
def _number(
    xy: Floats, origin: Floats, scales: Floats, strides: Ints, n_bits: int, first: int, stop: int, keys: Ints
) -> None:
    """Find the squares of the cells [first, stop), and append the last `n_bits` of each cell's own number."""
    for cell in range(np.uint64(first), np.uint64(stop)):
        square = 0
        for axis in range(xy.shape[1]):
            square += int((xy[cell, axis] - origin[axis]) * scales[axis]) * strides[axis]
        keys[cell] = square << n_bits | np.int64(cell) & ((1 << n_bits) - 1)


@kernel
def _moved_on(squares: Ints, place: int, bound: int) -> int:
    """Find the first square from `place` on that reaches `bound`. Counting many at once spares a branch for each."""
    while place + 2 * LANES <= len(squares):
        n_below = 0
        for k in range(2 * LANES):
            n_below += squares[np.uint64(place + k)] < bound
        if n_below < 2 * LANES:
            return place + n_below
        place += n_below
    return first_at_least(squares, place, len(squares), bound)


@kernel
def _count(
    points: Floats,
    squares: Ints,
    groups: tuple[Ints, ...],
    first: int,
    runs: Ints,
    limits: tuple[float, ...],
    lanes: tuple[Floats, ...],
    tally: Ints,
    ends: Ints,
    counts: Ints,
    totals: Ints,
) -> int:
    """Fill the flat `counts` and `totals` from the cell `first` on, for at most a moment; return for how many cells.

    The candidates of eight successive cells are one run of places for each nearby row, whose `ends` only move on.
    Unsigned indices spare numba its test for negative ones.
    """
    n_places, n_groups, a_cell = len(squares), len(tally), len(tally) * FIELDS
    for run in range(len(runs)):
        ends[run, 0] = ends[run, 1] = first_at_least(squares, 0, n_places, squares[first] + runs[run, 0])
    cell, stop, n_candidates = first, first + len(counts) // a_cell, 0
    while cell < stop and n_candidates < _MOST_CANDIDATES:
        n_lanes, done = min(LANES, stop - cell), cell - first
        for k in range(np.uint64(done * a_cell), np.uint64((done + n_lanes) * a_cell)):
            counts[k] = 0
        for k in range(np.uint64(done * FIELDS), np.uint64((done + n_lanes) * FIELDS)):
            totals[k] = -1  # no cell is its own neighbour
        for axis, lane_values in enumerate(lanes):
            for lane in range(n_lanes):
                lane_values[lane] = points[np.uint64(cell + lane), axis]
        place, room = 0, _FULL // len(groups)
        for run in range(len(runs)):
            begin = _moved_on(squares, ends[run, 0], squares[cell] + runs[run, 0])
            end = _moved_on(squares, ends[run, 1], squares[cell + n_lanes - 1] + runs[run, 1] + 1)
            ends[run, 0], ends[run, 1] = begin, end
            # Cells of several rows have runs that overlap.
            place = max(place, begin)
            while True:
                size = min(end - place, room)
                # Four candidates at a time are quicker; `add_outcomes` says why.
                for at in range(place, place + size - 3, 4):
                    add_outcomes(lanes, points, groups, (at, at + 1, at + 2, at + 3), limits, tally)
                for at in range(place + size - size % 4, place + size):
                    add_outcomes(lanes, points, groups, (at,), limits, tally)
                place, room, n_candidates = place + size, room - size, n_candidates + size
                # The tally is emptied after the last run, and before a count could outgrow its 16 bits.
                if place < end or run == len(runs) - 1:
                    for lane in range(n_lanes):
                        in_all = np.uint64(0)
                        for group in range(n_groups):
                            add_fields(tally[group, lane], counts, (done + lane) * a_cell + group * FIELDS)
                            in_all += tally[group, lane]
                        # Each grouping has counted every candidate.
                        add_fields(in_all // np.uint64(len(groups)), totals, (done + lane) * FIELDS)
                    for group in range(n_groups):
                        for lane in range(LANES):
                            tally[group, lane] = 0
                    room = _FULL // len(groups)
                if place == end:
                    break
        for labels in groups:
            for lane in range(n_lanes):
                itself = np.uint64((done + lane) * a_cell + labels[np.uint64(cell + lane)] * FIELDS)
                for k in range(FIELDS):
                    counts[itself + np.uint64(k)] -= 1
        cell += n_lanes
    return cell - first
