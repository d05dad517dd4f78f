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
    """Work space. The pairs of a chunk's cell c are [marks[c, 0], marks[c + 1, 0])."""

    marks: Ints  # column 1: where its pairs with later cells begin
    other: Ints
    across: Floats  # offsets in single precision, in the unit of the bins' guesses
    up: Floats
    bin: Ints
    weight: Floats
    distance: Floats  # only if asked for
    back: Floats  # isotropic: the weight seen from the other cell
    node: Ints  # the square of the overlap table, where in it the pair lies, and its coefficients
    turn: Floats
    out: Floats
    forms: Floats
    runs: Ints  # for each row, the candidates of the last cell listed
    widths: Floats  # for each row, how far in x they can lie
    rows: Ints  # the row being listed, then the range of rows within its reach


def empty_list(grid: Grid) -> PairList:
    """Make room for a chunk plus a cell that neighbours all others; pages not written cost nothing."""
    size, n_rows = _CHUNK + len(grid.x) + 1, len(grid.tops)
    # A length that is no multiple of a page keeps the rows from competing for the same cache lines.
    size += -size % 1024 + 80
    (other, bins, node), (weight, distance, back) = np.empty((3, size), np.uint32), np.empty((3, size))
    across, up, turn, out = np.empty((4, size), _single)
    marks, forms = np.empty((_CHUNK + 1, 2), np.uint32), np.empty(4 * size, _single)
    cursors = np.empty((n_rows, 2), np.int64), np.empty(n_rows), np.full(3, -1)
    return PairList(marks, other, across, up, bins, weight, distance, back, node, turn, out, forms, *cursors)


@kernel
def list_pairs(
    grid: Grid, first: int, stop: int, both_ways: bool, bins: Bins, weights: Weights, arcs: Arcs, out: PairList
) -> int:
    """List the pairs of the cells from `first` on, and return the cell at which the chunk ends.

    Chunks must be asked for in order. Without `both_ways`, a cell pairs only with later cells.
    """
    end = _find(grid, first, stop, both_ways, bins.reach, bins.scale, out)
    x, y, marks, other, weight, signed = grid.x, grid.y, out.marks, out.other, out.weight, out.bin.view(np.int32)
    count = np.int64(marks[end - first, 0])
    if _guess_bins(count, bins, out.across, out.up, out.out, signed):
        for i in range(first, end):
            for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
                if signed[k] < 0:
                    signed[k] = bin_from(
                        bins.edges, signed[k], np.sqrt((x[other[k]] - x[i]) ** 2 + (y[other[k]] - y[i]) ** 2)
                    )
    if weights.mode == RECTANGLE:
        width, height, area = weights.width, weights.height, weights.width * weights.height
        for i in range(first, end):
            xi, yi = x[i], y[i]
            for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
                weight[k] = (width - abs(x[other[k]] - xi)) * (height - abs(y[other[k]] - yi))
        for k in range(count):
            weight[k] = area / max(weight[k], LEAST_SHARE * area)
    elif weights.mode == TABLE:
        _locate(count, weights, bins.scale, out.across, out.up, out.turn, out.out, out.node)
        _interpolate(count, weights.overlap, out.node, out.turn, out.out, out.forms, weight)
    elif weights.mode == ISOTROPIC:
        starts, full, edges = arcs
        measure(grid, first, end, out)
        for i in range(first, end):
            for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
                weight[k] = isotropic_weight(starts, full, edges, i, out.distance[k])
                out.back[k] = isotropic_weight(starts, full, edges, np.int64(other[k]), out.distance[k])
    else:
        for k in range(count):
            weight[k] = 1.0
    return end


@kernel
def measure(grid: Grid, first: int, end: int, out: PairList) -> None:
    """Fill in the distances of a listed chunk."""
    x, y, marks, other, distance = grid.x, grid.y, out.marks, out.other, out.distance
    for i in range(first, end):
        xi, yi = x[i], y[i]
        for k in range(marks[i - first, 0], marks[i - first + 1, 0]):
            distance[k] = (x[other[k]] - xi) ** 2 + (y[other[k]] - yi) ** 2
    for k in range(marks[end - first, 0]):
        distance[k] = np.sqrt(distance[k])


@kernel
def _find(grid: Grid, first: int, stop: int, both_ways: bool, reach: float, scale: float, out: PairList) -> int:
    x, y, starts, bottoms, tops = grid
    marks, other, across, up = out.marks, out.other, out.across, out.up
    runs, widths, rows = out.runs, out.widths, out.rows
    limit = reach * reach
    count, cell = np.uint64(0), first
    while cell < stop and count < _CHUNK and cell - first < _CHUNK:
        xi, yi, row = x[cell], y[cell], rows[0]
        if cell >= starts[row + 1]:
            while cell >= starts[row + 1]:
                row += 1
            low, high = row, row + 1
            while both_ways and low > 0 and bottoms[row] - tops[low - 1] <= reach:
                low -= 1
            while high < len(tops) and bottoms[high] - tops[row] <= reach:
                high += 1
            for near in range(low, high):
                gap = max(bottoms[near] - tops[row], bottoms[row] - tops[near], 0.0)
                widths[near] = np.sqrt(max(limit - gap * gap, 0.0))
                runs[near, 0] = runs[near, 1] = first_at_least(x, starts[near], starts[near + 1], xi - widths[near])
            rows[0], rows[1], rows[2] = row, low, high
        marks[cell - first, 0] = count
        for near in range(rows[1], rows[2]):
            left, right, row_end = runs[near, 0], runs[near, 1], starts[near + 1]
            while left < row_end and xi - x[np.uint64(left)] > widths[near]:
                left += 1
            while right < row_end and x[np.uint64(right)] - xi <= widths[near]:
                right += 1
            runs[near, 0], runs[near, 1] = left, right
            for half in range(2 if near == row else 1):
                # The cell's own row is taken in two halves, which leave out the cell itself.
                begin, end = left, right
                if near == row and half == 0:
                    end = cell if both_ways else left
                elif near == row:
                    begin = cell + 1
                    marks[cell - first, 1] = count
                length, start = np.uint64(end - begin), np.uint64(begin)
                for k in range(length):
                    other[count + k] = start + k
                    across[count + k], up[count + k] = (x[start + k] - xi) * scale, (y[start + k] - yi) * scale
                count += length
        cell += 1
    marks[cell - first, 0] = count
    return cell


@kernel
def _guess_bins(count: int, bins: Bins, across: Floats, up: Floats, steps: Floats, found: Ints) -> bool:
    """Leave the distances in `steps` and guesses of their bins in `found`; tell if any guess needs settling."""
    edges, guesses, scale, _, spacing = bins
    unsure = np.int32(0)
    if spacing:
        # Evenly spaced radii need no look-up.
        per_step, first, last = _single(1 / (spacing * scale)), _single(edges[0] / spacing), _single(len(edges) - 1.5)
        sure, half = _single(0.5 - 5e-7 * edges[-2] / spacing - 1e-6), _single(0.5)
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
        angle, length = (side / (abs(across[k]) + abs(up[k])) + _single(1)) * per_turn, out[k] * per_step
        # Cells on top of each other have no direction, and NaN fails this comparison.
        angle, length = angle if angle > 0 else _single(0), length if length < last else last
        ray, step = np.floor(angle), np.floor(length)
        node[k], turn[k], out[k] = np.int32(ray * stride + step), angle - ray, length - step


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
