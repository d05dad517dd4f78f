"""Cells sorted into rows, so that those near a point form a few contiguous runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core import Floats, Ints, kernel
from .balls import ball_size

_MOST_ROWS = 30_000
_TILE = 4096
_LARGE_TILE = 16_384
_MOST_TILES = 64


class Grid(NamedTuple):
    """Coordinates sorted by row and, within a row, by x. Only rows that hold cells exist.

    In a volume, a row may be one of several that lie behind each other and share their `bottoms` and `tops`.
    Kernels are compiled apart for a `z` of None, so the plane pays nothing for the third coordinate.
    """

    x: Floats
    y: Floats
    starts: Ints  # first cell of each row, then the number of cells
    bottoms: Floats  # no cell of the row lies below this
    tops: Floats
    z: Floats | None = None
    fronts: Floats | None = None  # the least z of each row, unless the rows span all depths
    backs: Floats | None = None

    def points(self, places: Ints) -> Floats:
        return np.column_stack([axis[places] for axis in (self.x, self.y, self.z) if axis is not None])


class Tile(NamedTuple):
    """Some consecutive cells of a grid, with the rows around them as a margin."""

    grid: Grid
    first: int  # the tile's own cells are grid.x[first:stop]
    stop: int
    span: slice  # where `grid` lies in the whole grid


def sort_into_rows(xy: Floats, height: float) -> tuple[Grid, Ints]:
    """Build a grid with rows of about this height; also return which cell each place holds."""
    if len(xy) == 0:
        none, start = np.empty(0), np.zeros(1, np.int64)
        return Grid(none, none, start, none, none), start[:0]
    xy = np.require(xy, float, ["C", "W"])
    if xy.shape[1] == 3:
        return _sort_volume(xy, height)
    x, y, starts, bottoms, tops, order = _sort_plane(xy, xy[:, 0].argsort(), float(height))
    return Grid(x, y, starts, bottoms, tops), order


@kernel
def _sort_plane(xy: Floats, by_x: Ints, height: float) -> tuple[Floats, Floats, Ints, Floats, Floats, Ints]:
    """Do it in one call: on a small image, each of NumPy's would take longer than its work."""
    n_cells, (corner, sides) = len(xy), extent(xy)
    height = max(height, sides[1] / min(_MOST_ROWS, n_cells / 8), 1e-300)
    rows = np.empty(n_cells, np.int32)
    for cell in range(n_cells):
        rows[cell] = int((xy[cell, 1] - corner[1]) / height)
    order, starts = _order_in_rows(xy, by_x, rows, int(sides[1] / height) + 1)
    x, y, bottoms, tops = np.empty(n_cells), np.empty(n_cells), np.empty(len(starts) - 1), np.empty(len(starts) - 1)
    for row in range(len(tops)):
        low, high = np.inf, -np.inf
        for place in range(starts[row], starts[row + 1]):
            x[place], y[place] = xy[order[place], 0], xy[order[place], 1]
            low, high = min(low, y[place]), max(high, y[place])
        bottoms[row], tops[row] = low, high
    return x, y, starts, bottoms, tops, order


def _sort_volume(xyz: Floats, height: float) -> tuple[Grid, Ints]:
    y, z = xyz[:, 1] - xyz[:, 1].min(), xyz[:, 2] - xyz[:, 2].min()
    most = min(_MOST_ROWS, len(xyz) / 8)
    height = max(height, math.sqrt(y.max() * z.max() / most), y.max() / most, z.max() / most, 1e-300)
    layers, bands = (y / height).astype(np.int32), (z / height).astype(np.int32)
    rows = layers * (bands.max() + 1) + bands
    order, starts = _order_in_rows(xyz, xyz[:, 0].argsort(), rows, int(rows.max()) + 1)
    (x, y, z), firsts = np.ascontiguousarray(xyz[order].T), starts[:-1]
    _, first_rows, layer_of = np.unique(layers[order[firsts]], return_index=True, return_inverse=True)
    bottoms, tops = (bound.reduceat(y, firsts[first_rows])[layer_of] for bound in (np.minimum, np.maximum))
    return Grid(x, y, starts, bottoms, tops, z, np.minimum.reduceat(z, firsts), np.maximum.reduceat(z, firsts)), order


@kernel
def _order_in_rows(xy: Floats, by_x: Ints, rows: Ints, n_rows: int) -> tuple[Ints, Ints]:
    """Sort the cells by row, x and number; also return where the rows that hold any start.

    `by_x` may have ties in any order, as the quickest sorts leave them. It is overwritten.
    """
    n_cells = len(by_x)
    first_tied, next_place, order = np.empty(n_cells, np.int64), np.empty(n_cells, np.int64), np.empty_like(by_x)
    first = 0
    for place in range(n_cells):
        first = place if xy[by_x[place], 0] > xy[by_x[first], 0] else first
        first_tied[by_x[place]], next_place[place] = first, place
    next_in_row = np.zeros(n_rows, np.int64)
    for cell in range(n_cells):
        by_x[next_place[first_tied[cell]]] = cell
        next_place[first_tied[cell]] += 1
        next_in_row[rows[cell]] += 1
    starts, n_held = np.zeros(n_rows + 1, np.int64), 0
    for row in range(n_rows):
        size, next_in_row[row] = next_in_row[row], starts[n_held]
        if size:
            starts[n_held + 1] = starts[n_held] + size
            n_held += 1
    for cell in by_x:
        order[next_in_row[rows[cell]]] = cell
        next_in_row[rows[cell]] += 1
    return order, starts[: n_held + 1]


def row_height(reach: float, density: float, dimension: int = 2) -> float:
    """Choose a row height for searches up to `reach`: thin rows fit a disc, but each costs a look-up."""
    return reach / float(np.clip((ball_size(reach, dimension) * density) ** (1 / dimension) / 3, 1, 16))


def subgrid(grid: Grid, places: Ints) -> Grid:
    """Keep the cells at these increasing places. Rows keep their bounds and may be left empty."""
    z = None if grid.z is None else grid.z[places]
    return grid._replace(x=grid.x[places], y=grid.y[places], z=z, starts=np.searchsorted(places, grid.starts))


def cut_into_tiles(grid: Grid, reach: float, size: int = _TILE) -> list[Tile]:
    """Split a grid into tiles whose margins cover `reach`. The cuts depend on the cells alone."""
    n_cells = len(grid.x)
    n_tiles = min(math.ceil(n_cells / size), _MOST_TILES)
    if n_tiles == 1:
        return [Tile(grid, 0, n_cells, slice(0, n_cells))]
    tiles = []
    for index in range(n_tiles):
        first, stop = index * n_cells // n_tiles, (index + 1) * n_cells // n_tiles
        first_row, last_row = np.searchsorted(grid.starts, [first, stop - 1], side="right") - 1
        low = np.searchsorted(grid.tops, grid.bottoms[first_row] - reach)
        high = np.searchsorted(grid.bottoms, grid.tops[last_row] + reach, side="right")
        span = slice(int(grid.starts[low]), int(grid.starts[high]))
        starts = grid.starts[low : high + 1] - span.start
        part = Grid(grid.x[span], grid.y[span], starts, grid.bottoms[low:high], grid.tops[low:high])
        if grid.z is not None and grid.fronts is not None and grid.backs is not None:
            part = part._replace(z=grid.z[span], fronts=grid.fronts[low:high], backs=grid.backs[low:high])
        tiles.append(Tile(part, first - span.start, stop - span.start, span))
    return tiles


def cut_into_large_tiles(grid: Grid, reach: float) -> list[Tile]:
    """Split a grid so that few pairs join two tiles, as far as that leaves tiles for all threads."""
    return cut_into_tiles(grid, reach, min(max(4 * widest_span(grid, reach), _TILE), _LARGE_TILE))


def widest_span(grid: Grid, reach: float) -> int:
    """Bound the number of places from a cell to the last one in a row within its reach."""
    beyond = np.searchsorted(grid.bottoms, grid.tops + reach, side="right")
    # One more row allows for rounding.
    return int((grid.starts[np.minimum(beyond + 1, len(grid.tops))] - grid.starts[:-1]).max(initial=0))


@kernel
def extent(xy: Floats) -> tuple[Floats, Floats]:
    """Return the least corner of the bounding box, and its sides. In a plane, y stands in for z."""
    last = xy.shape[1] - 1
    left, bottom, front = right, top, back = xy[0, 0], xy[0, 1], xy[0, last]
    for cell in range(len(xy)):
        x, y, z = xy[cell, 0], xy[cell, 1], xy[cell, np.uint64(last)]
        left, bottom, front = min(left, x), min(bottom, y), min(front, z)
        right, top, back = max(right, x), max(top, y), max(back, z)
    corner, sides = np.empty(last + 1), np.empty(last + 1)
    corner[0], corner[1], corner[last] = left, bottom, front
    sides[0], sides[1], sides[last] = right - left, top - bottom, back - front
    return corner, sides


@kernel
def with_depth(squared: float, z: Floats | None, place: int, other_z: Any, other: int) -> float:
    """Add to a squared distance in x and y what z adds in a volume."""
    if z is None:
        return squared
    return squared + (z[place] - other_z[other]) ** 2


@kernel
def first_at_least(values: Floats, low: int, high: int, bound: float) -> int:
    """Find the first index in [low, high) whose value reaches `bound`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < bound:
            low = middle + 1
        else:
            high = middle
    return low
