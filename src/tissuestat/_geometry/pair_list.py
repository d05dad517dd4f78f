"""Close pairs with their bins and weights, listed a cache-sized chunk at a time."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .bins import Bins
from .grid import Grid, first_at_least
from .jit import kernel
from .weights import ISOTROPIC, LEAST_SHARE, RECTANGLE, TABLE, Arcs, Weights, isotropic_weight

_CHUNK = 384


class PairList(NamedTuple):
    """Work space. The pairs of a chunk's cell c are [marks[c, 0], marks[c + 1, 0])."""

    marks: Ints  # column 1: where its pairs with later cells begin
    other: Ints
    dx: Floats
    dy: Floats
    distance: Floats
    bin: Ints
    node: Ints
    weight: Floats
    back: Floats  # isotropic: the weight seen from the other cell
    runs: Ints  # for each row, the candidates of the last cell listed
    widths: Floats  # for each row, how far in x they can lie
    rows: Ints  # the row being listed, then the range of rows within its reach


def empty_list(grid: Grid) -> PairList:
    """Make room for a chunk plus a cell that neighbours all others; pages not written cost nothing."""
    size = _CHUNK + len(grid.x) + 1
    n_rows = len(grid.tops)
    other, bins, node = (np.empty(size, np.uint32) for _ in range(3))
    dx, dy, distance, weight, back = (np.empty(size) for _ in range(5))
    marks, runs = np.empty((_CHUNK + 1, 2), np.uint32), np.empty((n_rows, 2), np.int64)
    return PairList(
        marks, other, dx, dy, distance, bins, node, weight, back, runs, np.empty(n_rows), np.full(3, -1)
    )


@kernel
def list_pairs(
    grid: Grid,
    first: int,
    stop: int,
    both_ways: bool,
    bins: Bins,
    weights: Weights,
    arcs: Arcs,
    out: PairList,
) -> int:
    """List the pairs of the cells from `first` on, and return the cell at which the chunk ends.

    Chunks must be asked for in order. Without `both_ways`, a cell pairs only with later cells.
    """
    end = _find(grid, first, stop, both_ways, bins.reach, out)
    count = np.int64(out.marks[end - first, 0])
    _bin(count, bins, out.dx, out.dy, out.distance, out.bin)
    if weights.mode == RECTANGLE:
        _weigh_in_rectangle(count, weights.width, weights.height, out.dx, out.dy, out.weight)
    elif weights.mode == TABLE:
        _weigh_by_table(
            count, weights.overlap, weights.reach, out.dx, out.dy, out.distance, out.node, out.weight
        )
    elif weights.mode == ISOTROPIC:
        starts, full, edges = arcs
        for c in range(end - first):
            for k in range(out.marks[c, 0], out.marks[c + 1, 0]):
                j = np.int64(out.other[k])
                out.weight[k] = isotropic_weight(starts, full, edges, first + c, out.distance[k])
                out.back[k] = isotropic_weight(starts, full, edges, j, out.distance[k])
    else:
        for k in range(count):
            out.weight[k] = 1.0
    return end


@kernel
def _find(grid: Grid, first: int, stop: int, both_ways: bool, reach: float, out: PairList) -> int:
    x, y, starts, bottoms, tops = grid
    marks, other, dx, dy, runs, widths, rows = (
        out.marks,
        out.other,
        out.dx,
        out.dy,
        out.runs,
        out.widths,
        out.rows,
    )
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
                runs[near, 0] = runs[near, 1] = first_at_least(
                    x, starts[near], starts[near + 1], xi - widths[near]
                )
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
                for j in range(np.uint64(begin), np.uint64(end)):
                    across, up = x[j] - xi, y[j] - yi
                    other[count], dx[count], dy[count] = j, across, up
                    count += np.uint64(across * across + up * up <= limit)
        cell += 1
    marks[cell - first, 0] = count
    return cell


@kernel
def _bin(count: int, bins: Bins, dx: Floats, dy: Floats, distance: Floats, found: Ints) -> None:
    edges, guesses, scale, _ = bins
    for k in range(count):
        distance[k] = np.sqrt(dx[k] * dx[k] + dy[k] * dy[k])
        found[k] = np.int32(distance[k] * scale)
    for k in range(count):
        b = np.uint64(guesses[found[k]])
        while distance[k] > edges[b]:
            b += np.uint64(1)
        found[k] = b


@kernel
def _weigh_in_rectangle(
    count: int, width: float, height: float, dx: Floats, dy: Floats, weight: Floats
) -> None:
    area = width * height
    for k in range(count):
        weight[k] = area / max((width - abs(dx[k])) * (height - abs(dy[k])), LEAST_SHARE * area)


@kernel
def _weigh_by_table(
    count: int,
    overlap: Floats,
    reach: float,
    dx: Floats,
    dy: Floats,
    distance: Floats,
    node: Ints,
    weight: Floats,
) -> None:
    """Interpolate the overlap table. The look-ups have a loop to themselves, so that the others vectorise."""
    stride = overlap.shape[1]
    per_turn, per_distance = (overlap.shape[0] - 2) / 2, (stride - 2) / reach
    for k in range(count):
        turn = ((dx[k] if dy[k] >= 0 else -dx[k]) / (abs(dx[k]) + abs(dy[k]) + 1e-300) + 1) * per_turn
        out = min(distance[k], reach) * per_distance
        ray, step = np.int32(turn), np.int32(out)
        node[k] = ray * stride + step
        dx[k], dy[k] = turn - ray, out - step
    flat, one, next_ray = overlap.ravel(), np.uint64(1), np.uint64(stride)
    for k in range(count):
        at = np.uint64(node[k])
        here = flat[at] + dy[k] * (flat[at + one] - flat[at])
        there = flat[at + next_ray] + dy[k] * (flat[at + next_ray + one] - flat[at + next_ray])
        weight[k] = here + dx[k] * (there - here)
    for k in range(count):
        weight[k] = 1 / max(weight[k], LEAST_SHARE)
