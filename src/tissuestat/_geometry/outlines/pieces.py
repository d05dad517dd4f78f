"""Separate pieces of tissue in one image."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._core import Floats, Ints, kernel
from ..grid import extent
from .mesh import Mesh, triangle_sizes, triangulate, typical_spacing
from .window import fit_window

GAP = 20  # spacings: wider than tears and the stroma between nests, narrower than the gaps of a microarray
LEAST_PIECE = 20  # cells
_SQUARES_A_GAP = 4
_MOST_SQUARES = {2: 256, 3: 64}  # along a side, in a plane and in a volume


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
    xy = np.require(xy, float, ["C", "W"])
    counts, step = _occupied_squares(xy, *extent(xy), _MOST_SQUARES[xy.shape[1]])
    patches, n_apart = _patches(counts)
    if n_apart < LEAST_PIECE:
        return 1
    if xy.shape[1] == 2:
        counts, patches = counts[..., 0], patches[..., 0]
    # The shortest link between two patches joins squares on their rims.
    rims = np.argwhere((counts > 0) & ~ndimage.binary_erosion(counts))
    links = patches[*rims.T][KDTree(rims).query_pairs(step, output_type="ndarray")]
    _, groups = connected_components(coo_array((np.ones(len(links)), tuple(links.T)), shape=(counts.size,) * 2))
    return max(int((np.bincount(groups[patches.ravel()], counts.ravel()) >= LEAST_PIECE).sum()), 1)


@kernel
def _occupied_squares(xy: Floats, corner: Floats, spans: Floats, most_squares: int) -> tuple[Ints, float]:
    """Count the cells by x, y and z of a lattice, and say how many of its squares make a gap."""
    n_cells, n_axes = xy.shape
    sides, size, finest = np.zeros(3), 1.0, 0.0
    for axis in range(n_axes):
        sides[axis] = spans[axis]
        size, finest = size * sides[axis], max(finest, sides[axis] / most_squares)
    if not 0 < size < np.inf:
        return np.zeros((1, 1, 1), np.int64), 0.0
    # The spacing follows from the size of the occupied squares, which are refined until they fit the tissue.
    spacing = (size / n_cells) ** (1 / n_axes)
    while True:
        side, n_occupied = max(GAP * spacing / _SQUARES_A_GAP, finest), 0
        counts = np.zeros((int(sides[0] / side) + 1, int(sides[1] / side) + 1, int(sides[2] / side) + 1), np.int64)
        for cell in range(n_cells):
            layer = int((xy[cell, 2] - corner[2]) / side) if n_axes == 3 else 0
            square = int((xy[cell, 0] - corner[0]) / side), int((xy[cell, 1] - corner[1]) / side), layer
            n_occupied += counts[square] == 0
            counts[square] += 1
        before, spacing = spacing, side * (n_occupied / n_cells) ** (1 / n_axes)
        if spacing > 0.8 * before or side == finest:
            return counts, GAP * min(spacing, before) / side + 1


@kernel
def _patches(counts: Ints) -> tuple[Ints, int]:
    """Give occupied squares that touch one number, and count the cells outside the largest such patch."""
    n_x, n_y, n_z = counts.shape
    parents, sizes, flat = np.arange(counts.size), np.zeros(counts.size, np.int64), counts.reshape(-1)
    for square in range(counts.size):
        if not flat[square]:
            continue
        x, y, z = square // (n_y * n_z), square // n_z % n_y, square % n_z
        for i in range(x, min(x + 2, n_x)):
            for j in range(max(y - 1, 0), min(y + 2, n_y)):
                for k in range(max(z - 1, 0), min(z + 2, n_z)):
                    if counts[i, j, k]:
                        parents[_root(parents, (i * n_y + j) * n_z + k)] = _root(parents, square)
    total = largest = 0
    for square in range(counts.size):
        root = parents[square] = _root(parents, square)
        sizes[root] += flat[square]
        total, largest = total + flat[square], max(largest, sizes[root])
    return parents.reshape(counts.shape), total - largest
