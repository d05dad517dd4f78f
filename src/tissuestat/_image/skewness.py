"""The leading terms of the third cumulant of T, in the notation of `null_moments`.

The rests of the marks are taken as independent and W as symmetric. Three of the linear and quadratic terms then
have a mean only if they lie on one cell, on one pair, or around a triangle. Triangles are not counted: their number
follows from the cells' numbers of neighbours, as it does for cells that are scattered evenly nearby.
"""

import numpy as np

from .._core import Floats
from .._geometry.pairs import WeightSums
from .marks import Marks
from .null_moments import Leverage, over_blocks, weighed

#: By dimension, the chance that two points of a disc or a ball lie within its radius of each other.
_CLOSED = {2: 1 - 3 * np.sqrt(3) / (4 * np.pi), 3: 15 / 32}
#: The slope of a neighbour's leverage on a cell's: 40% of the way from `_CLOSED`, for noise, to 1, for wide trends.
_ALIKE = {2: 0.75, 3: 0.68}


def typical_weight(weights: WeightSums) -> Floats:
    """Return ΣW² / ΣW by radius, or 1 where there is no pair. It has an axis of pairs, of length 1."""
    total, squares = (sums.sum(axis=(1, 2))[:, None] for sums in (weights.total, weights.squares))
    return np.divide(squares, total, out=np.ones_like(total), where=total > 0)


def third_cumulant(weights: WeightSums, marks: Marks, leverages: list[Leverage], dimension: int = 2) -> Floats:
    """Approximate the third cumulant by pair and radius."""
    weight, closed, alike = typical_weight(weights), _CLOSED[dimension], _ALIKE[dimension]
    moments = marks.central / marks.n
    # The share of all pairs that are close. As it nears 1, all shuffles become alike.
    all_pairs = marks.sizes[:, :, None, None] * marks.sizes[:, None, :, None]
    close = np.minimum(weights.total / (weight[:, None] * all_pairs), 1)
    # Where a few cells carry the marks, it matters that one of them cannot fill two places.
    aa, bb, aabb = (marks.central[powers].sum(axis=-1, keepdims=True) for powers in ((2, 0), (0, 2), (2, 2)))
    two_differ = np.maximum(1 - aabb / np.where(aa * bb > 0, aa * bb, np.inf), 0)
    three_differ = two_differ * np.maximum(2 * two_differ - 1, 0)

    third = _on_one_cell(weights, marks, moments)
    third += weight * _on_one_pair(weights.squares * (1 - close) * (1 - 2 * close), marks, moments)
    for s, leverage in enumerate(leverages):
        apart = 1 - close[:, s, s, None]
        cell = moments[..., s, None]
        # The moments of the marks, summed over the neighbours of an average cell.
        near = moments[:3, :3] @ (weights.total[:, s] / marks.sizes[:, s, None, None])
        third += two_differ * (3 * alike * apart) * _two_linear(cell, near, leverage)
        third += two_differ * (3 * weight * (2 * apart - 1)) * _one_linear(cell, moments, leverage)
        third += three_differ * (closed * weight * apart**2 * _forks(weights, marks, s)) * _triangle(cell, near)
    return third


def _on_one_cell(weights: WeightSums, marks: Marks, moments: Floats) -> Floats:
    """Sum three linear terms of one cell, as if its row sums for different strata were independent."""
    n, same = marks.sizes[..., None, None], np.arange(marks.sizes.shape[1])
    total = weights.total
    cubes = weights.cubes - 3 * weights.products[:, :, same, same] * total / n + 2 * total**3 / n**2
    a, b = (mean[:, :, None] for mean in marks.means)
    cell = moments[..., None]
    return over_blocks(
        b * b * (b * cell[3, 0] + 3 * a * cell[2, 1]) + a * a * (3 * b * cell[1, 2] + a * cell[0, 3]), cubes
    )


def _on_one_pair(squares: Floats, marks: Marks, moments: Floats) -> Floats:
    """Sum the cube of one quadratic term."""
    first, second = moments[..., None], moments[..., None, :]
    means = first[3, 0] * second[0, 3] + 3 * first[2, 1] * second[1, 2]
    same = np.arange(marks.sizes.shape[1])
    means[..., same, same] -= 4 * moments[3, 3] / marks.n
    return over_blocks(means, squares)


def _two_linear(cell: Floats, near: Floats, leverage: Leverage) -> Floats:
    """Sum a quadratic term with the linear terms of both its cells."""
    mixed = cell[2, 0] * near[0, 2] + 2 * cell[1, 1] * near[1, 1] + cell[0, 2] * near[2, 0]
    of_a = cell[1, 1] * near[2, 0] + cell[2, 0] * near[1, 1]
    of_b = cell[1, 1] * near[0, 2] + cell[0, 2] * near[1, 1]
    return of_a * leverage.cc + of_b * leverage.dd + mixed * leverage.cd


def _one_linear(cell: Floats, moments: Floats, leverage: Leverage) -> Floats:
    """Sum the square of a quadratic term with the linear term of one of its cells."""
    with_a = cell[3, 0] * moments[0, 2] + 2 * cell[2, 1] * moments[1, 1] + cell[1, 2] * moments[2, 0]
    with_b = cell[2, 1] * moments[0, 2] + 2 * cell[1, 2] * moments[1, 1] + cell[0, 3] * moments[2, 0]
    return weighed(with_a, leverage.cu) + weighed(with_b, leverage.dv)


def _triangle(cell: Floats, near: Floats) -> Floats:
    """Sum three quadratic terms over an average cell and any two of its neighbours."""
    mixed = cell[2, 0] * near[0, 2] + cell[1, 1] * near[1, 1] + cell[0, 2] * near[2, 0]
    return 2 * (cell[1, 1] * near[2, 0] * near[0, 2] + near[1, 1] * mixed)


def _forks(weights: WeightSums, marks: Marks, s: int) -> Floats:
    """Count a stratum's cells with two different neighbours, in units of the average cell's neighbours squared."""
    rows = np.arange(marks.sizes.shape[1])
    upper = weights.products[:, s, : len(rows), : len(rows)]
    forks = 2 * upper.sum(axis=(1, 2)) - upper[:, rows, rows].sum(axis=1) - weights.squares[:, s].sum(axis=1)
    average = weights.total[:, s].sum(axis=1) / marks.sizes[:, s, None]
    return (forks / np.where(average > 0, average**2, np.inf))[:, None]
