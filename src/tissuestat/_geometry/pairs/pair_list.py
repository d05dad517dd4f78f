"""Candidate pairs with their bins and weights, listed a cache-sized block at a time.

Each step has a loop to itself, so that all but the look-ups vectorise. For the same reason, candidates beyond the
largest radius are not weeded out: they fall in the last bin. Python calls the steps in turn, because numba compiles
a kernel again within each one that calls it, and only the steps that a call needs are compiled.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats, Ints, kernel, stop_if_cancelled
from ..grid import Grid, first_at_least, with_depth
from .arcs import Arcs, boundary_arcs, isotropic_weight
from .bearings import Chains, circle_weights
from .bins import Bins
from .overlaps import LEAST_SHARE
from .vectors import LANES, list_run
from .weights import ISOTROPIC, RECTANGLE, TABLE, Weights, is_intricate

_BLOCK = 1 << 16
_CHUNK = 512  # pairs whose work space stays in the fastest cache
_AHEAD = 4  # cells that the end of a run passes without a branch, which the processor would often guess wrong
_single = np.float32


class PairBlock(NamedTuple):
    """The pairs of the cells [first, stop). Those of cell first + c are [starts[c], starts[c + 1])."""

    first: int
    stop: int
    starts: Ints
    later: Ints  # by cell: where its pairs with later cells begin
    other: Ints
    bin: Ints
    weight: Floats
    back: Floats  # isotropic: the weight seen from the other cell
    distance: Floats  # only if asked for


class Sources(NamedTuple):
    """Points whose pairs with the cells of a grid are wanted. They lie in the same rows."""

    grid: Grid
    earlier: Ints  # by point: the cells of the other grid that come before it
    later: Ints  # and the first that comes after it


def pair_blocks(
    grid: Grid,
    first: int,
    stop: int,
    bins: Bins,
    weights: Weights,
    *,
    before: int,
    distances: bool = False,
    sources: Sources | None = None,
) -> Iterator[PairBlock]:
    """List the pairs of the cells [first, stop) with all later cells, and with earlier ones up to `before`.

    So `before=0` gives each pair once, and `before=stop` from both ends. A block overwrites the one before it.
    With `sources`, which take no weights or distances, `first` and `stop` count those in place of the cells.
    """
    if sources is None:
        places = np.arange(len(grid.x) + 1)
        sources = Sources(grid, places, places[1:])
    table = _Table.of(weights, bins.scale) if weights.mode == TABLE else None
    arcs, chains, block = None, None, _BLOCK
    if weights.mode == ISOTROPIC and is_intricate(weights.edges):
        chains, block = Chains.of(weights.edges), 4 * _BLOCK  # each block walks the edges near all cells in its reach
    elif weights.mode == ISOTROPIC:
        arcs = boundary_arcs(grid.x, grid.y, weights.edges, weights.reach)
        block //= 1 + int(np.diff(arcs.starts).max()) // 128  # each pair may visit all the edges near its cells
    # One cell may neighbour all others; pages not written cost nothing. A length that is no multiple of a page
    # keeps the arrays from competing for the same cache lines.
    size = block + len(grid.x) + -len(grid.x) % 1024 + 80
    starts, later = np.empty((2, stop - first + 1), np.uint32)
    other, found = np.empty((2, size), np.uint32)
    guesses = found.view(np.int32)
    weight, back, distance = np.empty((3, size))
    across, up, length = np.empty((3, size), _single)  # in the unit of the bins' guesses
    padded = [None if axis is None else np.append(axis, np.zeros(LANES)) for axis in (grid.x, grid.y, grid.z)]
    lists = *np.empty((3, len(grid.tops)), np.int64), np.empty(len(grid.tops)), starts, later, other, across, up
    points = sources.grid.x, sources.grid.y, sources.grid.z
    rows = grid.starts, grid.bottoms, grid.tops, grid.fronts, grid.backs
    searched = *padded, *rows, *points, sources.grid.starts, sources.earlier, sources.later
    while first < stop:
        stop_if_cancelled()
        end = _find(*searched, first, stop, before, block, bins.reach, bins.scale, *lists)
        pairs = PairBlock(first, end, starts, later, other, found, weight, back, distance)
        count = int(starts[end - first])
        if _guess_bins(count, bins, across, up, length, guesses):
            _settle_bins(grid.x, grid.y, grid.z, *points, first, end, starts, other, bins.edges, guesses)
        if distances or weights.mode == ISOTROPIC:
            _measure(grid, pairs)
        if table is not None:
            _weigh_by_table(count, table, across, up, length, weight)
        elif arcs is not None:
            _weigh_by_arcs(arcs, pairs)
        elif chains is not None:
            _weigh_by_bearings(grid, chains, len(bins.edges) - 1, pairs)
        elif weights.mode == RECTANGLE:
            _weigh_in_box(grid.x, grid.y, grid.z, weights.width, weights.height, weights.depth, pairs)
        else:
            weight[:count] = 1.0
        yield pairs
        first = end


@kernel
def _find(
    x: Floats,
    y: Floats,
    z: Floats | None,
    row_starts: Ints,
    bottoms: Floats,
    tops: Floats,
    fronts: Floats | None,
    backs: Any,
    source_x: Floats,
    source_y: Floats,
    source_z: Floats | None,
    source_starts: Ints,
    n_earlier: Ints,
    first_later: Ints,
    first: int,
    stop: int,
    before: int,
    block: int,
    reach: float,
    scale: float,
    nears: Ints,
    lefts: Ints,
    rights: Ints,
    widths: Floats,
    starts: Ints,
    later: Ints,
    other: Ints,
    across: Floats,
    up: Floats,
) -> int:
    """List the candidates of one cell after another until the block is full, and return the next cell.

    Rows are sorted by x, so a cell's candidates in a nearby row are one run of cells, [left, right). From one cell
    to the next in its row, both ends of each run can only move to the right, so they are never searched for.
    """
    row, n_near, zi = -1, 0, 0.0
    cell, count = first, 0
    while cell < stop and count < block:
        xi, yi = source_x[cell], source_y[cell]
        if source_z is not None:
            zi = source_z[cell]
        if cell >= source_starts[row + 1]:
            while cell >= source_starts[row + 1]:
                row += 1
            low, high = row, row + 1
            while low > 0 and bottoms[row] - tops[low - 1] <= reach:
                low -= 1
            if row_starts[low] >= before:
                low = row
            while high < len(tops) and bottoms[high] - tops[row] <= reach:
                high += 1
            n_near = 0
            for near in range(low, high):
                room = reach * reach - max(bottoms[near] - tops[row], bottoms[row] - tops[near], 0.0) ** 2
                if fronts is not None:
                    room -= max(fronts[near] - backs[row], fronts[row] - backs[near], 0.0) ** 2
                if room >= 0:
                    nears[n_near], widths[n_near] = near, np.sqrt(room)
                    lefts[n_near] = rights[n_near] = first_at_least(
                        x, row_starts[near], row_starts[near + 1], xi - widths[n_near]
                    )
                    n_near += 1
        starts[cell - first] = count
        for k in range(n_near):
            near = nears[k]
            left, right, row_end = lefts[k], rights[k], row_starts[np.uint64(near + 1)]
            n_left = n_right = _AHEAD
            while max(n_left, n_right) == _AHEAD:
                n_left = n_right = 0
                for ahead in range(_AHEAD):
                    n_left += (xi - x[np.uint64(left + ahead)] > widths[k]) & (left + ahead < row_end)
                    n_right += (x[np.uint64(right + ahead)] - xi <= widths[k]) & (right + ahead < row_end)
                left, right = left + n_left, right + n_right
            lefts[k], rights[k] = left, right
            if near <= row:
                end = min(right, n_earlier[cell], before)
                count = list_run((x, y, z), left, end, (xi, yi, zi), scale, (other, across, up), count)
                later[cell - first] = count
                left = first_later[cell]
            count = list_run((x, y, z), left, right, (xi, yi, zi), scale, (other, across, up), count)
        cell += 1
    starts[cell - first] = count
    return cell


@kernel
def _guess_bins(count: int, bins: Bins, across: Floats, up: Floats, steps: Floats, found: Ints) -> bool:
    """Leave the distances in `steps` and guesses of their bins in `found`; tell if any guess needs settling."""
    edges, guesses, scale, _, spacing = bins
    unsure = np.int32(0)
    if spacing:
        # Evenly spaced radii need no look-up. The loop has no branch, so that it vectorises: a distance
        # within rounding of a radius gets a negative guess, and any such leaves `unsure` negative.
        per_step = _single(1 / (spacing * scale))
        first, last = _single(edges[0] / spacing), _single(len(edges) - 1.5)
        half = _single(0.5)
        sure = _single(0.5 - 5e-7 * edges[-2] / spacing - 1e-6)
        for k in range(count):
            steps[k] = np.sqrt(across[k] * across[k] + up[k] * up[k])
            place = steps[k] * per_step - first
            place = -half if place < -half else place if place < last else last
            above = np.ceil(place)
            found[k] = np.int32(above if abs(above - place - half) < sure else -max(above, _single(1)))
            unsure = np.int32(unsure | found[k])
        return bool(unsure < 0)
    for k in range(count):
        steps[k] = np.sqrt(across[k] * across[k] + up[k] * up[k])
        found[k] = np.int32(min(steps[k], _single(len(guesses) - 1)))
    for k in range(count):
        found[k] = guesses[np.uint32(found[k])]
    return True


@kernel
def _settle_bins(
    x: Floats,
    y: Floats,
    z: Floats | None,
    source_x: Floats,
    source_y: Floats,
    source_z: Floats | None,
    first: int,
    stop: int,
    starts: Ints,
    other: Ints,
    edges: Floats,
    found: Ints,
) -> None:
    """Where a guess is ~b, search from bin b on, with the exact distance."""
    for c in range(stop - first):
        unsure = np.int32(0)
        for k in range(starts[c], starts[c + 1]):
            unsure = np.int32(unsure | found[k])
        if unsure >= 0:
            continue
        for k in range(starts[c], starts[c + 1]):
            if found[k] < 0:
                across, up = x[other[k]] - source_x[first + c], y[other[k]] - source_y[first + c]
                distance = np.sqrt(with_depth(across * across + up * up, z, other[k], source_z, first + c))
                found[k] = ~found[k]
                while distance > edges[found[k]]:
                    found[k] += 1


@kernel
def _measure(grid: Grid, pairs: PairBlock) -> None:
    x, y, starts, other, distance = grid.x, grid.y, pairs.starts, pairs.other, pairs.distance
    for c in range(pairs.stop - pairs.first):
        xi, yi = x[pairs.first + c], y[pairs.first + c]
        for k in range(starts[c], starts[c + 1]):
            squared = (x[other[k]] - xi) ** 2 + (y[other[k]] - yi) ** 2
            distance[k] = with_depth(squared, grid.z, other[k], grid.z, pairs.first + c)
    for k in range(starts[pairs.stop - pairs.first]):
        distance[k] = np.sqrt(distance[k])


@kernel
def _weigh_in_box(
    x: Floats, y: Floats, z: Floats | None, width: float, height: float, depth: float, pairs: PairBlock
) -> None:
    starts, other, weight, size = pairs.starts, pairs.other, pairs.weight, width * height * depth
    for c in range(pairs.stop - pairs.first):
        xi, yi = x[pairs.first + c], y[pairs.first + c]
        for k in range(starts[c], starts[c + 1]):
            weight[k] = (width - abs(x[other[k]] - xi)) * (height - abs(y[other[k]] - yi))
            if z is not None:
                weight[k] *= depth - abs(z[other[k]] - z[pairs.first + c])
    for k in range(starts[pairs.stop - pairs.first]):
        weight[k] = size / max(weight[k], LEAST_SHARE * size)


@kernel
def _weigh_by_arcs(arcs: Arcs, pairs: PairBlock) -> None:
    arc_starts, full, edges = arcs
    first, stop, starts, _, other, _, weight, back, distance = pairs
    for c in range(stop - first):
        for k in range(starts[c], starts[c + 1]):
            weight[k] = isotropic_weight(arc_starts, full, edges, first + c, distance[k])
            back[k] = isotropic_weight(arc_starts, full, edges, np.int64(other[k]), distance[k])


def _weigh_by_bearings(grid: Grid, chains: Chains, n_bins: int, pairs: PairBlock) -> None:
    sizes = np.diff(pairs.starts[: pairs.stop - pairs.first + 1])
    cells = np.repeat(np.arange(pairs.first, pairs.stop, dtype=np.uint32), sizes)
    pairs.weight[: len(cells)] = pairs.back[: len(cells)] = 1.0
    close = np.flatnonzero(pairs.bin[: len(cells)] < n_bins)
    centres = np.array([cells[close], pairs.other[close]])
    pairs.weight[close], pairs.back[close] = circle_weights(chains, grid.x, grid.y, centres, pairs.distance[close])


class _Table(NamedTuple):
    """`Weights.overlap` with work space. Read as one complex number, a square's four coefficients move at once."""

    packed: np.ndarray
    n_rays: int
    n_steps: int
    reach: float  # in the unit of the bins' guesses
    node: Ints  # by pair: its square
    turn: Floats  # how far around that square it lies
    out: Floats  # and how far out
    forms: Floats  # the square's coefficients
    packed_forms: np.ndarray

    @classmethod
    def of(cls, weights: Weights, scale: float) -> "_Table":
        n_rays, n_steps, _ = weights.overlap.shape
        node, forms = np.empty(_CHUNK, np.uint32), np.empty(4 * _CHUNK, _single)
        turn, out = np.empty((2, _CHUNK), _single)
        packed = weights.overlap.ravel().view(np.complex128)
        return cls(packed, n_rays, n_steps, weights.reach * scale, node, turn, out, forms, forms.view(np.complex128))


@kernel
def _weigh_by_table(count: int, table: _Table, across: Floats, up: Floats, length: Floats, weight: Floats) -> None:
    """Look each pair up in the overlap table, whose own error is a thousand times that of single precision."""
    packed, n_rays, n_steps, reach, node, turn, out, forms, packed_forms = table
    per_turn, per_step = _single((n_rays - 1) / 2), _single((n_steps - 1) / reach)
    stride, last = _single(n_steps), _single(n_steps - 1)
    for done in range(0, count, _CHUNK):
        size = min(count - done, _CHUNK)
        for k in range(size):
            dx, dy = across[np.uint64(done + k)], up[np.uint64(done + k)]
            # A pair and its reverse must get the same weight to the last bit.
            side = dx if dy > 0 else -dx if dy < 0 else abs(dx)
            angle = (side / (abs(dx) + abs(dy)) + _single(1)) * per_turn
            steps = length[np.uint64(done + k)] * per_step
            # Cells on top of each other have no direction, and NaN fails this comparison.
            angle = angle if angle > 0 else _single(0)
            steps = steps if steps < last else last
            ray, step = np.floor(angle), np.floor(steps)
            node[k], turn[k], out[k] = np.int32(ray * stride + step), angle - ray, steps - step
        for k in range(size):
            packed_forms[k] = packed[node[k]]
        for k in range(size):
            share = forms[4 * k] + forms[4 * k + 1] * out[k] + turn[k] * (forms[4 * k + 2] + forms[4 * k + 3] * out[k])
            weight[np.uint64(done + k)] = _single(1) / max(share, _single(LEAST_SHARE))
