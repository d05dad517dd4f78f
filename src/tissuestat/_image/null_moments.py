"""The mean and variance of T = Σ W_ij a_i b_j over all shuffles of the marks within strata.

Write each mark as its stratum's mean plus a rest. T is then a constant, a part Σ (c_i a_i + d_i b_i) that is linear
in the rests, and a part that is quadratic in them. Here c_i = Σ_t b̄_t u_it and d_i = Σ_t ā_t v_it, with u and v as in
`WeightSums`. Working with the rests keeps a mark that hardly varies from being lost in rounding.

All arrays have an axis of images before the axes that are named here, so that many small images share each NumPy call.
"""

from typing import NamedTuple

import numpy as np

from .._core import Floats
from .._geometry.pairs import WeightSums
from .marks import Marks, one_in

_ROUNDING = 1e-12


class Leverage(NamedTuple):
    """How c and d vary over the cells of one stratum: sums of products about their means, by pair and radius."""

    cc: Floats
    dd: Floats
    cd: Floats
    cu: Floats  # by pair, stratum t and radius: of c with u_it
    cv: Floats
    du: Floats
    dv: Floats

    @classmethod
    def of(cls, weights: WeightSums, marks: Marks, s: int) -> "Leverage":
        n_images, n_strata, _, n_radii = weights.total.shape
        upper = weights.products[:, s]
        totals = np.concatenate([weights.total[:, s], weights.total[:, :, s]], axis=1)[:, : upper.shape[1]]
        is_upper = np.tri(upper.shape[1], dtype=bool).T[..., None]
        by_means = totals[:, :, None] * totals[:, None] / marks.sizes[:, s, None, None, None]
        products = np.where(is_upper, upper, upper.swapaxes(1, 2)) - by_means
        u, v = slice(n_strata), slice(-n_strata, None)
        mean_a, mean_b = marks.means
        c = (mean_b @ products[:, u].reshape(n_images, n_strata, -1)).reshape(n_images, len(marks), -1, n_radii)
        d = (mean_a @ products[:, v].reshape(n_images, n_strata, -1)).reshape(n_images, len(marks), -1, n_radii)
        cu, cv, du, dv = c[:, :, u], c[:, :, v], d[:, :, u], d[:, :, v]
        return cls(weighed(mean_b, cu), weighed(mean_a, dv), weighed(mean_a, cv), cu, cv, du, dv)


def weighed(factors: Floats, sums: Floats) -> Floats:
    """Add up sums by (pair, stratum, radius) with factors by (pair, stratum)."""
    return np.einsum("ipt,iptr->ipr", factors, sums)


def over_blocks(factors: Floats, sums: Floats) -> Floats:
    """Add up sums by (stratum, stratum, radius) with factors by (pair, stratum, stratum)."""
    return factors.reshape(*factors.shape[:2], -1) @ sums.reshape(len(sums), -1, sums.shape[-1])


def null_mean(weights: WeightSums, marks: Marks) -> Floats:
    """Return the mean by pair and radius."""
    return over_blocks(marks.mean_products(), weights.total)


def null_variance(weights: WeightSums, marks: Marks, leverages: list[Leverage]) -> Floats:
    """Return the variance by pair and radius. It is exactly 0 where every shuffle gives the same T."""
    margins = _MarginSums.of(weights)
    parts = [_within(weights, margins, marks)]
    if len(leverages) > 1:
        parts.append(_between(weights, margins, marks))
    parts += [_linear(weights, marks, s, leverage) for s, leverage in enumerate(leverages)]
    variance, size = map(sum, zip(*parts, strict=True))
    return np.where(variance > _ROUNDING * size, variance, 0.0)


class _Part(NamedTuple):
    """A part of the variance."""

    value: Floats
    size: Floats  # of the sums whose differences it is made of, which says how much rounding it holds


class _MarginSums(NamedTuple):
    """Sums over the cells i of a stratum s, by s, t and radius."""

    rows: Floats  # Σ u_it²
    columns: Floats  # Σ v_it²
    crossed: Floats  # Σ u_it v_it

    @classmethod
    def of(cls, weights: WeightSums) -> "_MarginSums":
        u = np.arange(weights.total.shape[1])
        v = u + weights.products.shape[2] - len(u)
        return cls(weights.products[:, :, u, u], weights.products[:, :, v, v], weights.products[:, :, u, v])


def _linear(weights: WeightSums, marks: Marks, s: int, leverage: Leverage) -> _Part:
    """Find the variance of a stratum's linear part, and twice its covariance with the quadratic part."""
    n, central = marks.sizes[:, s, None, None], marks.central[..., s, None]
    aa, bb, ab = (central[powers] / np.maximum(n - 1, 1) for powers in ((2, 0), (0, 2), (1, 1)))
    with_c, with_d = leverage.cu[:, :, s] + leverage.cv[:, :, s], leverage.du[:, :, s] + leverage.dv[:, :, s]
    covariance = -(one_in(n, 2) + 2 * one_in(n, 3)) * (central[2, 1] * with_c + central[1, 2] * with_d)
    squares = aa * leverage.cc + bb * leverage.dd
    mean_a, mean_b = marks.means
    about_zero = (aa * (mean_b @ weights.total[:, s]) ** 2 + bb * (mean_a @ weights.total[:, :, s]) ** 2) / n
    return _Part(squares + 2 * (ab * leverage.cd + covariance), squares + about_zero)


def _within(weights: WeightSums, margins: _MarginSums, marks: Marks) -> _Part:
    """Find the variance of the quadratic part within strata.

    Two pairs of cells are the same, mirrored, share their first cell, share their second, are chained, or are
    disjoint. Each way contributes its sum of W·W, for centred weights, times the mean product of the four marks.
    The centred sums add up to 0, which eliminates the disjoint one.
    """
    s = np.arange(marks.sizes.shape[1])
    total, squares, mirrored = weights.total[:, s, s], weights.squares[:, s, s], weights.mirrored[:, s, s]
    rows, columns, crossed = (sums[:, s, s] for sums in margins)
    of_two, of_three, of_four = (one_in(marks.n, count) for count in (2, 3, 4))
    by_pairs, by_cells = total**2 * of_two.swapaxes(1, 2), total**2 / marks.sizes[..., None]
    same, reverse = squares - by_pairs, mirrored - by_pairs

    # The sums of the four marks' product over all two pairs that overlap in each way.
    ab, aabb = marks.central[1, 1], marks.central[2, 2]
    n_same, n_reverse = marks.central[2, 0] * marks.central[0, 2] - aabb, ab**2 - aabb
    n_sharing, n_chained = aabb - n_same, aabb - n_reverse
    disjoint = (ab**2 - n_same - n_reverse - 2 * n_sharing - 2 * n_chained) * of_four

    means = np.dstack([n_same * of_two, n_reverse * of_two, n_sharing * of_three, n_chained * of_three])
    centred = np.hstack([same, reverse, rows + columns - 2 * (by_cells + same), 2 * (crossed - by_cells - reverse)])
    raw = np.hstack([squares, mirrored, rows + columns, 2 * crossed])
    disjoint = np.tile(disjoint, 4)
    return _Part((means - disjoint) @ centred, (np.abs(means) + np.abs(disjoint)) @ raw)


def _between(weights: WeightSums, margins: _MarginSums, marks: Marks) -> _Part:
    """Find the variance of the quadratic part between strata, from each block of W less its row and column means."""
    n_s, n_t = marks.sizes[:, :, None, None], marks.sizes[:, None, :, None]
    total = weights.total
    same = weights.squares - margins.rows / n_t - margins.columns.swapaxes(1, 2) / n_s + total**2 / (n_s * n_t)
    reverse = weights.mirrored - margins.crossed / n_t - margins.crossed.swapaxes(1, 2) / n_s
    reverse += total * total.swapaxes(1, 2) / (n_s * n_t)
    aa, bb, ab = (marks.central[powers] / np.maximum(marks.n - 1, 1) for powers in ((2, 0), (0, 2), (1, 1)))
    differ = 1 - np.eye(marks.sizes.shape[1])
    of_same, of_reverse = aa[..., None] * bb[:, :, None] * differ, ab[..., None] * ab[:, :, None] * differ
    return _Part(over_blocks(of_same, same) + over_blocks(of_reverse, reverse), over_blocks(of_same, weights.squares))
