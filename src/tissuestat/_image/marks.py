"""The marks of sources and targets, summed up by stratum. A type's flag is a mark of 0 or 1."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._core import Floats, Ints
from .._geometry import Pattern

MOST_STRATA = 64  # in one image: KAMP's sums grow with the cube of their number
_N_POWERS = 4


def strata_of(pattern: Pattern) -> Ints:
    """Return each cell's stratum. Without strata, all cells form one."""
    return np.zeros(len(pattern), np.int32) if pattern.strata is None else pattern.strata


def with_checked_strata(pattern: Pattern) -> Pattern:
    """Drop the strata that hold no cell, and refuse too many."""
    if pattern.strata is None:
        return pattern
    present, strata = np.unique(pattern.strata, return_inverse=True)
    if len(present) > MOST_STRATA:
        raise ValueError(
            f"`strata_key` has {len(present):,} levels in one image; the limit is {MOST_STRATA}. "
            "Merge some, and check that it names a column of labels and not of measurements."
        )
    return replace(pattern, strata=strata)


def one_in(n: Floats | float, k: Ints | int) -> Floats:
    """Return one over the number of ways to choose k of n cells in order; 0 if there are not so many."""
    ways = special.poch(n - k + 1, k)
    return (ways > 0) / np.maximum(ways, 1)


@dataclass(frozen=True)
class Marks:
    """Sums over each stratum's cells of a pair's marks a and b, shaped (pair, stratum).

    Those of several images have an axis of images before these.
    """

    sizes: Floats  # by stratum alone
    source: Floats  # Σ a
    target: Floats  # Σ b
    both: Floats  # Σ a b
    central: Floats  # first by p and q: Σ (a - ā)ᵖ (b - b̄)^q, about the stratum's means
    unit: Floats  # by pair alone: the least product of two marks above 0
    mutual: Floats  # by pair alone: Σ a_i b_j a_j b_i over Σ (a_i b_j)², for i ≠ j

    @classmethod
    def of_types(cls, pattern: Pattern, pairs: Ints) -> Self:
        """Sum the flags of pairs of types."""
        return cls.of_counts(*count_flags(pattern, pairs))

    @classmethod
    def of_counts(cls, sizes: Floats, a: Floats, b: Floats, both: Floats) -> Self:
        """Do the same from `count_flags`, of one image or stacked for several."""
        n = sizes[..., None, :]
        by_flags = np.array([[n - a - b + both, b - both], [a - both, both]])
        of_a, of_b = (_powers(np.add.outer([0.0, 1.0], -count / n)) for count in (a, b))
        central = np.einsum("pi...,qj...,ij...->pq...", of_a, of_b, by_flags)
        n_both = both.sum(axis=-1)
        mutual = _share(n_both * (n_both - 1), a.sum(axis=-1) * b.sum(axis=-1) - n_both)
        return cls(sizes, a, b, both, central, np.ones_like(mutual), mutual)

    @classmethod
    def of_levels(cls, levels: Floats, strata: Ints, pairs: Ints) -> Self:
        """Sum pairs of columns of `levels`, none of which is negative or missing."""
        sources, targets = pairs.T
        sizes = np.bincount(strata)
        source, target, both = np.empty((3, len(pairs), len(sizes)))
        central = np.empty((_N_POWERS, _N_POWERS, len(pairs), len(sizes)))
        for stratum in range(len(sizes)):
            rests = levels[strata == stratum]
            source[:, stratum], target[:, stratum] = rests.sum(axis=0)[pairs.T]
            both[:, stratum] = (rests.T @ rests)[sources, targets]
            rests -= rests[0].copy()  # so that a constant level leaves exactly 0
            rests -= rests.mean(axis=0)
            products = np.zeros((_N_POWERS, levels.shape[1]) * 2)
            for some in np.array_split(rests, 1 + len(rests) // 8192):
                powers = _powers(some.T)
                products += np.tensordot(powers, powers, (2, 2))
            central[..., stratum] = products[:, sources, :, targets].transpose(1, 2, 0)
        least = levels.min(axis=0, where=levels > 0, initial=levels.max())
        squared = levels**2
        on_one_cell = (squared.T @ squared)[sources, targets]
        mutual = _share(both.sum(axis=1) ** 2 - on_one_cell, squared.sum(axis=0)[pairs].prod(axis=1) - on_one_cell)
        return cls(sizes.astype(float), source, target, both, central, least[pairs].prod(axis=1), mutual)

    def __len__(self) -> int:
        return self.source.shape[-2]

    def as_image(self) -> "Marks":
        """Give the marks of one image the axis of images."""
        fields = {name: value[None] for name, value in vars(self).items()}
        return Marks(**fields | {"central": self.central[:, :, None]})

    def take(self, rows: slice) -> "Marks":
        """Keep some pairs."""
        by_stratum = {name: getattr(self, name)[..., rows, :] for name in ("source", "target", "both", "central")}
        return replace(self, unit=self.unit[..., rows], mutual=self.mutual[..., rows], **by_stratum)

    @property
    def n(self) -> Floats:
        """The `sizes`, with an axis of pairs."""
        return self.sizes[..., None, :]

    @property
    def means(self) -> tuple[Floats, Floats]:
        return self.source / self.n, self.target / self.n

    @property
    def n_pairs(self) -> Floats:
        """Σ a_i b_j over all i ≠ j, by pair."""
        return self.source.sum(axis=-1) * self.target.sum(axis=-1) - self.both.sum(axis=-1)

    def mean_products(self) -> Floats:
        """Return the mean of a_i b_j over all shuffles, by pair and the strata of two different cells i and j."""
        mean_a, mean_b = self.means
        products = mean_a[..., None] * mean_b[..., None, :]
        same = np.arange(self.sizes.shape[-1])
        products[..., same, same] = np.maximum(self.source * self.target - self.both, 0) * one_in(self.n, 2)
        return products


def count_flags(pattern: Pattern, pairs: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Count the cells of each stratum and, by pair and stratum, the sources, the targets and those that are both."""
    n_classes, counts = pattern.membership.shape[1], pattern.class_sizes
    n_strata = 1 if pattern.strata is None else int(pattern.strata.max()) + 1
    if pattern.strata is not None:
        bins = pattern.classes.astype(np.int64) * n_strata + pattern.strata
        counts = np.bincount(bins, minlength=n_classes * n_strata)
    counts = counts.reshape(n_classes, n_strata).astype(float)
    is_source, is_target = pattern.membership[pairs.T]
    return counts.sum(axis=0), is_source @ counts, is_target @ counts, (is_source & is_target) @ counts


def _powers(values: Floats) -> Floats:
    squares = values * values
    return np.stack([np.ones_like(values), values, squares, squares * values])


def _share(part: Floats, whole: Floats) -> Floats:
    return np.clip(part / np.where(whole > 0, whole, np.inf), 0, 1)
