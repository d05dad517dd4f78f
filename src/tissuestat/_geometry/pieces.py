"""Separate pieces of tissue in one image."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._core import Floats, Ints, kernel
from .mesh import Mesh, triangle_sizes, triangulate, typical_spacing
from .window import fit_window

GAP = 20  # spacings: wider than tears and the stroma between nests, narrower than the gaps of a microarray
LEAST_PIECE = 20  # cells
_SQUARES_A_GAP = 4
_MOST_SQUARES = 256  # along a side


class Pieces(NamedTuple):
    """The piece of each cell, numbered from 0 by rows of increasing y, and within a row by x."""

    codes: Ints
    gap: float  # infinite if it was to be chosen, and the cells span no area
    n_strays: int  # cells that joined the nearest piece across a gap


def find_pieces(xy: Floats, gap: float | None = None) -> Pieces:
    """Put cells in one piece if a chain of steps no longer than `gap` joins them.

    By default the gap is `GAP` typical spacings, and fragments of under `LEAST_PIECE` cells join the nearest piece.
    """
    if len(xy) == 0 or (gap is None and fit_window(xy, len(xy), "hull").shape.is_empty):
        return Pieces(np.zeros(len(xy), np.int64), gap or np.inf, 0)
    mesh = triangulate(xy)
    width = gap or GAP * typical_spacing(triangle_sizes(mesh)[0]) or np.inf
    places = np.empty((mesh.n_places, 2))
    places[mesh.point_of] = xy
    roots = _linked(mesh, places, float(width))[mesh.point_of]
    sizes = np.bincount(roots)
    stray = sizes[roots] < (min(LEAST_PIECE, sizes.max()) if gap is None else 0)
    if stray.any():
        distances, nearest = KDTree(xy[~stray], balanced_tree=False).query(xy[stray])
        # A fragment moves as a whole, to the piece that is nearest to any of its cells.
        order = np.argsort(distances, kind="stable")
        fragments, closest = np.unique(roots[stray][order], return_index=True)
        roots[stray] = roots[~stray][nearest[order[closest]]][np.searchsorted(fragments, roots[stray])]
    return Pieces(_in_reading_order(xy, roots), float(width), int(stray.sum()))


def _in_reading_order(xy: Floats, roots: Ints) -> Ints:
    _, codes, sizes = np.unique(roots, return_inverse=True, return_counts=True)
    x, y = (np.bincount(codes, values) / sizes for values in xy.T)
    # A row ends where the next centre is further on than a piece's cells typically are from their own.
    half_height = np.sqrt(np.mean((xy[:, 1] - y[codes]) ** 2))
    by_y, rows = np.argsort(y, kind="stable"), np.empty(len(y), np.int64)
    rows[by_y] = np.cumsum(np.diff(y[by_y], prepend=y.min()) > half_height)
    return np.argsort(np.lexsort((x, rows)))[codes]


@kernel
def _root(parents: Ints, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def _linked(mesh: Mesh, places: Floats, gap: float) -> Ints:
    """Join places along the short sides of triangles, which hold every shortest link. Return each one's root."""
    parents = np.arange(len(places))
    for t in range(len(mesh.corners)):
        for k in range(3):
            a, b = mesh.corners[t, k], mesh.corners[t, (k + 1) % 3]
            if a < b < len(places) and np.hypot(places[a, 0] - places[b, 0], places[a, 1] - places[b, 1]) <= gap:
                parents[_root(parents, b)] = _root(parents, a)
    for place in range(len(places)):
        parents[place] = _root(parents, place)
    return parents


def count_far_pieces(xy: Floats) -> int:
    """Count, quickly and on a coarse lattice, the pieces that are somewhat more than the default gap apart."""
    if len(xy) < 2 * LEAST_PIECE:
        return min(len(xy), 1)
    return int(_count_far_pieces(np.ascontiguousarray(xy, dtype=np.float64)))


@kernel
def _occupancy(xy: Floats, left: float, bottom: float, side: float, n_columns: int, n_rows: int) -> Ints:
    counts, scale = np.zeros((n_rows, n_columns), np.int32), 1 / side
    for i in range(len(xy)):
        row, column = int((xy[i, 1] - bottom) * scale), int((xy[i, 0] - left) * scale)
        counts[min(row, n_rows - 1), min(column, n_columns - 1)] += 1
    return counts


@kernel
def _count_far_pieces(xy: Floats) -> int:
    left, bottom, right, top = np.inf, np.inf, -np.inf, -np.inf
    for i in range(len(xy)):
        left, bottom, right, top = min(left, xy[i, 0]), min(bottom, xy[i, 1]), max(right, xy[i, 0]), max(top, xy[i, 1])
    width, height = right - left, top - bottom
    if not 0 < width * height < np.inf:
        return 1
    # The spacing follows from the area of the occupied squares, which are refined until they fit the tissue.
    spacing, finest = np.sqrt(width * height / len(xy)), max(width, height) / _MOST_SQUARES
    while True:
        side = max(GAP * spacing / _SQUARES_A_GAP, finest)
        counts = _occupancy(xy, left, bottom, side, int(width / side) + 1, int(height / side) + 1)
        before, spacing = spacing, side * np.sqrt(np.count_nonzero(counts) / len(xy))
        if spacing > 0.8 * before or side == finest:
            break
    return _count_patches(counts, GAP * min(spacing, before) / side)


@kernel
def _count_patches(counts: Ints, gap: float) -> int:
    """Count the large groups of occupied squares whose centres are linked by steps of `gap` squares and one more."""
    (n_rows, n_columns), reach = counts.shape, int(gap + 1)
    waiting, n_pieces = np.empty((counts.size, 2), np.int64), 0
    for seed in range(counts.size):
        row, column = divmod(seed, n_columns)
        n_cells, n_waiting = counts[row, column], int(counts[row, column] > 0)
        waiting[0, 0], waiting[0, 1], counts[row, column] = row, column, 0
        while n_waiting:
            n_waiting -= 1
            row, column = waiting[n_waiting, 0], waiting[n_waiting, 1]
            for r in range(max(row - reach, 0), min(row + reach + 1, n_rows)):
                for c in range(max(column - reach, 0), min(column + reach + 1, n_columns)):
                    if counts[r, c] and (r - row) ** 2 + (c - column) ** 2 <= (gap + 1) ** 2:
                        n_cells += counts[r, c]
                        waiting[n_waiting, 0], waiting[n_waiting, 1], counts[r, c] = r, c, 0
                        n_waiting += 1
        n_pieces += n_cells >= LEAST_PIECE
    return max(n_pieces, 1)
