"""The few nearest cells of each cell, in a fifth of the time that a k-d tree takes in a plane."""

import math

import numpy as np

from ..._core import Floats, Ints, kernel
from ..grid import Grid, extent, sort_into_rows, with_depth

_WIDER = 1.15  # than the neighbourhood of the cell before, which is usually enough
_ROUNDING = 1 + 1e-9


def rows_for_several(xy: Floats, size: int) -> tuple[Grid, Ints]:
    """Sort cells into rows about as high as a neighbourhood reaches; also return which cell each place holds."""
    sides = np.sort(extent(xy)[1])[::-1]
    # A thin image is in effect a plane or a line.
    width = max((math.prod(sides[:n]) * size / len(xy)) ** (1 / n) for n in range(1, len(sides) + 1))
    return sort_into_rows(xy, width / 2)


@kernel
def nearest_several(grid: Grid, queries: Ints, size: int) -> Ints:
    """Give the places of the `size` cells nearest to each of some increasing places, in no order.

    It lists the cells within a guessed reach, and guesses higher if they are too few. Ties always fall the same way
    for the same grid and queries.
    """
    x, y, starts, bottoms, tops = grid.x, grid.y, grid.starts, grid.bottoms, grid.tops
    found = np.empty((len(queries), size), np.int32)
    listed, squares = np.empty(len(x) + 1, np.uint64), np.empty(len(x) + 1)
    lefts = starts.copy()  # by row: where the last search began, which is close to where the next one does
    home, reach = 0, 0.0
    for q in range(len(queries)):
        cell, count = queries[q], 0
        while cell >= starts[home + 1]:
            home += 1
        xi, yi = x[cell], y[cell]
        while count < size:
            row, count, limit = home, 0, reach * reach
            while row > 0 and yi - tops[row - 1] <= reach * _ROUNDING:
                row -= 1
            while row < len(tops) and bottoms[row] - yi <= reach * _ROUNDING:
                rise, depth = _gap(bottoms, tops, row, y, cell), _gap(grid.fronts, grid.backs, row, grid.z, cell)
                room = limit * _ROUNDING - rise * rise - depth * depth
                if not room < 0:  # NaN, where the squares overflow, takes the whole row
                    width, left, end = np.sqrt(room), lefts[row], starts[row + 1]
                    while left > starts[row] and xi - x[np.uint64(left - 1)] <= width:
                        left -= 1
                    while left < end and xi - x[np.uint64(left)] > width:
                        left += 1
                    lefts[row] = left
                    for j in range(np.uint64(left), np.uint64(end)):
                        if x[j] - xi > width:
                            break
                        squared = with_depth((x[j] - xi) ** 2 + (y[j] - yi) ** 2, grid.z, j, grid.z, cell)
                        listed[np.uint64(count)], squares[np.uint64(count)] = j, squared
                        count += squared <= limit
                row += 1
            if count < size:
                reach = _WIDER**2 * reach if reach else _next_distance(grid, cell)
        reach = _WIDER * np.sqrt(_keep_least(listed, squares, count, size))
        for k in range(size):
            found[q, k] = listed[k]
    return found


@kernel
def _gap(lows: Floats | None, highs: Floats, row: int, axis: Floats, cell: int) -> float:
    """Return the distance from a cell to a row, along an axis that may not exist."""
    if lows is None:
        return 0.0
    return max(lows[row] - axis[cell], axis[cell] - highs[row], 0.0)


@kernel
def _next_distance(grid: Grid, cell: int) -> float:
    """Make a first guess, from the next cell of the grid that lies elsewhere."""
    other, apart = cell, 0.0
    while not apart:
        other = (other + 1) % len(grid.x)
        apart = abs(grid.x[other] - grid.x[cell]) + abs(grid.y[other] - grid.y[cell])
        apart += _gap(grid.z, grid.z, other, grid.z, cell)
    return max(apart, 1e-150)  # or it might be too small to grow


@kernel
def _keep_least(listed: Ints, squares: Floats, count: int, size: int) -> float:
    """Move the `size` nearest of `count` cells to the front, and return the largest square among them."""
    following = size
    while True:
        worst, largest = 0, 0.0
        for k in range(size):
            worst, largest = (k if squares[k] >= largest else worst), max(squares[k], largest)
        while following < count and squares[following] >= largest:
            following += 1
        if following == count:
            return largest
        listed[worst], squares[worst] = listed[following], squares[following]
        following += 1
