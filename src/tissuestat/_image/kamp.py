"""KAMP: Ripley's K with its exact mean and variance over all permutations of the labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core import Floats, Ints, Spread, Streams, batches
from .._geometry import Pattern
from .._geometry.pairs import WeightSums
from .._inference import Cumulants, choose_tail, count_tails, pvalue_from, tests_by_cumulants
from .curves import Counts, Curves
from .marks import Marks, count_flags, strata_of, with_checked_strata
from .null_moments import Leverage, null_mean, null_variance
from .pair_scan import Binning, PairScan
from .skewness import third_cumulant, typical_weight

_MOST_PRODUCTS = 1 << 25  # strata³ × radii, of the sums that one tile gives
_MOST_LEVERAGES = 1 << 21  # pairs × strata² × radii, of those held at once
_MOST_TESTS = 1 << 15  # images × pairs × radii, of small images that are tested together


@dataclass(frozen=True)
class KampCurves(Curves):
    """K, with its tests."""

    variance: Floats
    z: Floats
    pvalue: Floats
    pvalue_normal: Floats
    pvalue_permutation: Floats | None = None


class _Scan(NamedTuple):
    """What the test needs of one image's cells."""

    sums: Floats  # Σ W_ij a_i b_j, by pair and radius
    weights: WeightSums
    flags: tuple[Floats, ...]  # from `count_flags`
    n_extreme: list[Ints]


@dataclass(frozen=True)
class Kamp:
    """The settings of a call."""

    radii: Floats
    correction: str
    alternative: str
    thin: float
    n_perms: int
    dimension: int = 2

    def __call__(
        self, patterns: Sequence[Pattern], pairs: Ints, streams: Sequence[Streams], spread: Spread
    ) -> list[KampCurves]:
        """Compute KAMP for some images. Several must be without strata."""
        patterns = list(map(self.thinned, patterns, streams))
        counts = [Counts.of(pattern, pairs) for pattern in patterns]
        scans = {
            index: self._scan(self.with_strata(pattern), pairs, streams[index], spread)
            for index, pattern in enumerate(patterns)
            if len(pattern) >= 2 and pattern.window.area
        }
        found = {}
        if scans:
            sums, weights, flags, n_extreme = zip(*scans.values(), strict=True)
            marks = Marks.of_counts(*map(np.stack, zip(*flags, strict=True)))
            curves = self.curves(sums, weights, marks, [counts[index] for index in scans])
            found = dict(zip(scans, map(self.with_draws, curves, n_extreme), strict=True))
        return [found.get(index) or self.undefined(counted) for index, counted in enumerate(counts)]

    def images_at_once(self, n_pairs: int) -> int:
        """Tell how many small images without strata to give to one call, so that its arrays stay in the cache."""
        return 1 if self.n_perms else max(_MOST_TESTS // (n_pairs * len(self.radii)), 1)

    def _scan(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> _Scan:
        scan = PairScan(pattern, pairs, Binning.of(pattern.window, pattern.xy, self.radii, self.correction))
        by_bin, weights = scan.observed_and_moments(spread, share=1 / (1 + self.n_perms / 4))
        sums = by_bin[0].cumsum(axis=1)

        def tails(draws: Floats, _: range) -> Ints:
            return count_tails(sums, draws[:, 0].cumsum(axis=2))

        n_extreme = scan.shuffled(self.n_perms, tails, streams, spread) if self.n_perms else []
        return _Scan(sums, weights, count_flags(pattern, pairs), n_extreme)

    def thinned(self, pattern: Pattern, streams: Streams) -> Pattern:
        """Drop each cell on its own, which thins all strata alike."""
        if not self.thin:
            return pattern
        return pattern.subset(streams.generator("thin").random(len(pattern)) >= self.thin)

    def with_strata(self, pattern: Pattern) -> Pattern:
        """Check the strata, and that their sums fit in memory."""
        if pattern.strata is None:
            return pattern
        pattern = with_checked_strata(pattern)
        n_strata = int(strata_of(pattern).max()) + 1
        most_radii = _MOST_PRODUCTS // (n_strata**3 * (4 if self.correction == "isotropic" else 1))
        if n_strata > 1 and len(self.radii) > most_radii:
            raise ValueError(
                f"With {n_strata} levels of `strata_key` in one image and correction={self.correction!r}, the limit "
                f"is {most_radii:,} radii, not {len(self.radii):,}. Pass fewer `radii`, or merge some levels."
            )
        return pattern

    def undefined(self, counts: Counts) -> KampCurves:
        """Make curves that are NaN throughout."""
        curves = KampCurves.undefined(counts, len(self.radii))
        return replace(curves, pvalue_permutation=curves.pvalue.copy()) if self.n_perms else curves

    def curves(
        self, sums: Sequence[Floats], weights: Sequence[WeightSums], marks: Marks, counts: Sequence[Counts]
    ) -> list[KampCurves]:
        """Test Σ W_ij a_i b_j of each image, by pair and radius, and scale it to K."""
        observed, stacked = np.stack(sums), WeightSums(*map(np.stack, zip(*weights, strict=True)))
        null = null_cumulants(stacked, marks, self.dimension)
        n_pairs = marks.n_pairs[..., None]
        scale = np.stack([counted.area for counted in counts]) / np.where(n_pairs > 0, n_pairs, np.nan)
        # What one more close pair adds; it counts twice if both cells are sources and targets.
        step = (marks.unit * (1 + marks.mutual))[..., None] * typical_weight(stacked)
        null = null._replace(variance=np.where(n_pairs > 0, null.variance, np.nan))
        tests = tests_by_cumulants(observed, null, step, self.alternative)
        return list(map(KampCurves, scale * observed, scale * null.mean, counts, scale**2 * null.variance, *tests))

    def with_draws(self, curves: KampCurves, n_extreme: list[Ints]) -> KampCurves:
        """Add any Monte Carlo p-value, from `count_tails` of each batch of draws."""
        if not self.n_perms:
            return curves
        upper, lower = pvalue_from(np.sum(n_extreme, axis=0), self.n_perms)
        pvalue = choose_tail(upper, lower, self.alternative)
        return replace(curves, pvalue_permutation=np.where(np.isnan(curves.observed), np.nan, pvalue))


def null_cumulants(weights: WeightSums, marks: Marks, dimension: int = 2) -> Cumulants:
    """Find the cumulants of Σ W_ij a_i b_j under shuffles, by image, pair and radius."""
    n_images, n_strata, _, n_radii = weights.total.shape
    null = Cumulants(*np.empty((3, n_images, len(marks), n_radii)))
    for batch in batches(len(marks), max(_MOST_LEVERAGES // (n_strata**2 * n_radii), 32)):
        rows = slice(batch.start, batch.stop)
        some = marks.take(rows)
        leverages = [Leverage.of(weights, some, s) for s in range(n_strata)]
        null.mean[:, rows] = null_mean(weights, some)
        null.variance[:, rows] = null_variance(weights, some, leverages)
        null.third[:, rows] = third_cumulant(weights, some, leverages, dimension)
    return null
