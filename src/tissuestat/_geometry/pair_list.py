"""Candidate pairs with their bins and weights, listed a cache-sized chunk at a time.

Each step has a loop to itself, so that all but the look-ups vectorise. For the same reason, candidates
beyond the largest radius are not weeded out: they fall in the last bin.
"""

from typing import NamedTuple

import numpy as np

from .._core import Floats, Ints, kernel
from .bins import STEPS, Bins, bin_from
from .grid import Grid, first_at_least
from .weights import ISOTROPIC, LEAST_SHARE, RECTANGLE, TABLE, Arcs, Weights, isotropic_weight

_CHUNK = 1024
_single = np.float32


class PairList(NamedTuple):
    """Work space. The pairs of a chunk's cell c are [starts[c], starts[c + 1])."""

    # By cell of the chunk.
    starts: Ints
    later: Ints  # where its pairs with later cells begin
    # By pair.
    other: Ints
    bin: Ints
    weight: Floats
    distance: Floats  # only after `measure`
    back: Floats  # isotropic: the weight seen from the other cell
    # By pair, for this module alone: in single precision, and in the unit of the bins' guesses.
    across: Floats
    up: Floats
    length: Floats
    node: Ints  # the pair's square of the overlap table
    turn: Floats  # how far around that square it lies; `length` then tells how far out
    forms: Floats  # the square's four coefficients
    # By row of the grid, kept from chunk to chunk: the candidates of the last cell listed are [left, right).
    lefts: Ints
    rights: Ints
    widths: Floats  # how far in x they can lie
    rows: Ints  # that cell's row, and the range of rows within its reach


def empty_list(grid: Grid) -> PairList:
    """Make room for a chunk plus a cell that neighbours all others; pages not written cost nothing."""
    n_rows = len(grid.tops)
    size = _CHUNK + len(grid.x) + 1
    # A length that is no multiple of a page keeps the rows from competing for the same cache lines.
    size += -size % 1024 + 80
    other, bins, node = np.empty((3, size), np.uint32)
    weight, distance, back = np.empty((3, size))
    across, up, turn, length = np.empty((4, size), _single)
    return PairList(
        starts=np.empty(_CHUNK + 1, np.uint32),
        later=np.empty(_CHUNK + 1, np.uint32),
        other=other,
        bin=bins,
        weight=weight,
        distance=distance,
        back=back,
        across=across,
        up=up,
        length=length,
        node=node,
        turn=turn,
        forms=np.empty(4 * size, _single),
        lefts=np.empty(n_rows, np.int64),
        rights=np.empty(n_rows, np.int64),
        widths=np.empty(n_rows),
        rows=np.full(3, -1),
    )


@kernel
def list_pairs(
    grid: Grid, first: int, stop: int, both_ways: bool, bins: Bins, weights: Weights, arcs: Arcs, out: PairList
) -> int:
    """List the pairs of the cells from `first` on, and return the cell at which the chunk ends.

    Chunks must be asked for in order. Without `both_ways`, a cell pairs only with later cells.
    """
    end = _find(grid, first, stop, both_ways, bins.reach, bins.scale, out)
    x, y = grid.x, grid.y
    starts, other, weight = out.starts, out.other, out.weight
    signed = out.bin.view(np.int32)  # a negative bin is a guess that needs settling
    count = np.int64(starts[end - first])
    if _guess_bins(count, bins, out.across, out.up, out.length, signed):
        for i in range(first, end):
            for k in range(starts[i - first], starts[i - first + 1]):
                if signed[k] < 0:
                    distance = np.sqrt((x[other[k]] - x[i]) ** 2 + (y[other[k]] - y[i]) ** 2)
                    signed[k] = bin_from(bins.edges, signed[k], distance)
    if weights.mode == RECTANGLE:
        width, height, area = weights.width, weights.height, weights.width * weights.height
        for i in range(first, end):
            xi, yi = x[i], y[i]
            for k in range(starts[i - first], starts[i - first + 1]):
                weight[k] = (width - abs(x[other[k]] - xi)) * (height - abs(y[other[k]] - yi))
        for k in range(count):
            weight[k] = area / max(weight[k], LEAST_SHARE * area)
    elif weights.mode == TABLE:
        _locate(count, weights, bins.scale, out.across, out.up, out.turn, out.length, out.node)
        _interpolate(count, weights.overlap, out.node, out.turn, out.length, out.forms, weight)
    elif weights.mode == ISOTROPIC:
        arc_starts, full, edges = arcs
        measure(grid, first, end, out)
        for i in range(first, end):
            for k in range(starts[i - first], starts[i - first + 1]):
                weight[k] = isotropic_weight(arc_starts, full, edges, i, out.distance[k])
                out.back[k] = isotropic_weight(arc_starts, full, edges, np.int64(other[k]), out.distance[k])
    else:
        for k in range(count):
            weight[k] = 1.0
    return end


@kernel
def measure(grid: Grid, first: int, end: int, out: PairList) -> None:
    """Fill in the distances of a listed chunk."""
    x, y, starts, other, distance = grid.x, grid.y, out.starts, out.other, out.distance
    for i in range(first, end):
        xi, yi = x[i], y[i]
        for k in range(starts[i - first], starts[i - first + 1]):
            distance[k] = (x[other[k]] - xi) ** 2 + (y[other[k]] - yi) ** 2
    for k in range(starts[end - first]):
        distance[k] = np.sqrt(distance[k])


@kernel
def _find(grid: Grid, first: int, stop: int, both_ways: bool, reach: float, scale: float, out: PairList) -> int:
    """List the candidates of one cell after another until the chunk is full, and return the next cell.

    Rows are sorted by x, so a cell's candidates in a nearby row are one run of cells. From one cell to
    the next in its row, both ends of each run can only move to the right, so they are never searched for.
    """
    x, y, row_starts = grid.x, grid.y, grid.starts
    other, across, up = out.other, out.across, out.up
    starts, later, lefts, rights, widths = out.starts, out.later, out.lefts, out.rights, out.widths
    row, low, high = out.rows
    count, cell = np.uint64(0), first
    while cell < stop and count < _CHUNK and cell - first < _CHUNK:
        xi, yi = x[cell], y[cell]
        if cell >= row_starts[row + 1]:
            while cell >= row_starts[row + 1]:
                row += 1
            low, high = _enter_row(grid, row, xi, both_ways, reach, lefts, rights, widths)
        starts[cell - first] = count
        for near in range(low, high):
            left, right, row_end = lefts[near], rights[near], row_starts[near + 1]
            while left < row_end and xi - x[np.uint64(left)] > widths[near]:
                left += 1
            while right < row_end and x[np.uint64(right)] - xi <= widths[near]:
                right += 1
            lefts[near], rights[near] = left, right
            if near == row:
                # The cell's own row is cut at the cell itself.
                if both_ways:
                    count = _append(x, y, left, cell, xi, yi, scale, other, across, up, count)
                later[cell - first] = count
                left = cell + 1
            count = _append(x, y, left, right, xi, yi, scale, other, across, up, count)
        cell += 1
    starts[cell - first] = count
    out.rows[0], out.rows[1], out.rows[2] = row, low, high
    return cell


@kernel
def _append(
    x: Floats,
    y: Floats,
    begin: int,
    end: int,
    xi: float,
    yi: float,
    scale: float,
    other: Ints,
    across: Floats,
    up: Floats,
    count: np.uint64,
) -> np.uint64:
    """List the cells [begin, end) after the `count` pairs so far, and return the new count."""
    # Unsigned indices spare numba its test for negative ones, which would keep the loop from vectorising.
    n_cells, start = np.uint64(end - begin), np.uint64(begin)
    for k in range(n_cells):
        other[count + k] = start + k
        across[count + k] = (x[start + k] - xi) * scale
        up[count + k] = (y[start + k] - yi) * scale
    return count + n_cells


@kernel
def _enter_row(
    grid: Grid, row: int, xi: float, both_ways: bool, reach: float, lefts: Ints, rights: Ints, widths: Floats
) -> tuple[int, int]:
    """Return the range of rows within reach of a row, and start an empty run in each for a cell at `xi`."""
    x, _, row_starts, bottoms, tops = grid
    low, high = row, row + 1
    if both_ways:
        while low > 0 and bottoms[row] - tops[low - 1] <= reach:
            low -= 1
    while high < len(tops) and bottoms[high] - tops[row] <= reach:
        high += 1
    for near in range(low, high):
        gap = max(bottoms[near] - tops[row], bottoms[row] - tops[near], 0.0)
        widths[near] = np.sqrt(max(reach * reach - gap * gap, 0.0))
        lefts[near] = rights[near] = first_at_least(x, row_starts[near], row_starts[near + 1], xi - widths[near])
    return low, high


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
        found[k] = np.int32(min(steps[k], _single(STEPS + 2)))
    for k in range(count):
        found[k] = guesses[np.uint32(found[k])]
    return True


@kernel
def _locate(
    count: int, weights: Weights, scale: float, across: Floats, up: Floats, turn: Floats, out: Floats, node: Ints
) -> None:
    """Place each pair in the overlap table, whose own error is a thousand times that of single precision."""
    n_rays, n_steps, _ = weights.overlap.shape
    per_turn, per_step = _single((n_rays - 1) / 2), _single((n_steps - 1) / (weights.reach * scale))
    stride, last = _single(n_steps), _single(n_steps - 1)
    for k in range(count):
        # A pair and its reverse must get the same weight to the last bit.
        side = across[k] if up[k] > 0 else -across[k] if up[k] < 0 else abs(across[k])
        angle = (side / (abs(across[k]) + abs(up[k])) + _single(1)) * per_turn
        length = out[k] * per_step
        # Cells on top of each other have no direction, and NaN fails this comparison.
        angle = angle if angle > 0 else _single(0)
        length = length if length < last else last
        ray, step = np.floor(angle), np.floor(length)
        node[k] = np.int32(ray * stride + step)
        turn[k] = angle - ray
        out[k] = length - step


@kernel
def _interpolate(
    count: int, overlap: Floats, node: Ints, turn: Floats, out: Floats, forms: Floats, weight: Floats
) -> None:
    # Read as one complex number, a square's four coefficients are fetched in one move.
    table, fetched = overlap.ravel().view(np.complex128), forms.view(np.complex128)
    for k in range(count):
        fetched[k] = table[node[k]]
    for k in range(count):
        share = forms[4 * k] + forms[4 * k + 1] * out[k] + turn[k] * (forms[4 * k + 2] + forms[4 * k + 3] * out[k])
        weight[k] = _single(1) / max(share, _single(LEAST_SHARE))
