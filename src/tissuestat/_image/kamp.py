"""KAMP: Ripley's K with its exact mean and variance over all permutations of the labels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core import Floats, Ints, Spread, Streams
from .._geometry import Pattern, WeightSums
from .._inference import choose_tail, count_tails, pvalue_from
from .curves import Counts, Curves
from .pair_scan import Binning, PairScan, pair_scale


@dataclass(frozen=True)
class KampCurves(Curves):
    """K, with its tests."""

    variance: Floats
    z: Floats
    pvalue: Floats
    pvalue_normal: Floats
    pvalue_permutation: Floats | None = None


@dataclass(frozen=True)
class Kamp:
    """The settings of a call."""

    radii: Floats
    correction: str
    alternative: str
    thin: float
    n_perms: int

    def __call__(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> KampCurves:
        """Compute KAMP for one image."""
        if self.thin:
            pattern = pattern.subset(streams.generator("thin").random(len(pattern)) >= self.thin)
        counts = Counts.of(pattern, pairs)
        if len(pattern) < 2 or not pattern.window.area:
            curves = KampCurves.undefined(counts, len(self.radii))
            return replace(curves, pvalue_permutation=curves.pvalue) if self.n_perms else curves

        scan = PairScan(pattern, pairs, Binning.of(pattern.window, pattern.xy, self.radii, self.correction))
        by_bin, weights = scan.observed_and_moments(spread, share=1 / (1 + self.n_perms / 4))
        pair_sums = by_bin[0].cumsum(axis=1)
        n = float(len(pattern))
        n_both = pattern.pair_sizes(pairs)[2][:, None]
        scale = pair_scale(pattern, pairs)
        no_pairs = np.isnan(scale)

        observed = scale * pair_sums
        expected = np.where(no_pairs, np.nan, pattern.window.area * weights.total / (n * (n - 1)))
        variance = scale**2 * sum_variance(weights, n, counts.n_source, counts.n_target, n_both)
        # What one more close pair adds to K; it counts twice if both cells are sources and targets.
        with np.errstate(divide="ignore", invalid="ignore"):
            twice = n_both * (n_both - 1.0) * scale / pattern.window.area
            step = scale * (1 + twice) * weights.squares / weights.total
        z, pvalue, pvalue_normal = _tests(observed, expected, variance, step, self.alternative)
        curves = KampCurves(observed, expected, counts, variance, z, pvalue, pvalue_normal)
        if not self.n_perms:
            return curves
        by_shuffling = self._permutation_pvalue(scan, pair_sums, streams, spread)
        return replace(curves, pvalue_permutation=np.where(no_pairs, np.nan, by_shuffling))

    def _permutation_pvalue(self, scan: PairScan, pair_sums: Floats, streams: Streams, spread: Spread) -> Floats:
        def tails(draws: Floats) -> Ints:
            return count_tails(pair_sums, draws[:, 0].cumsum(axis=2))

        n_extreme = np.sum(scan.shuffled(self.n_perms, tails, streams, spread), axis=0)
        upper, lower = pvalue_from(n_extreme, self.n_perms)
        return choose_tail(upper, lower, self.alternative)


class _Overlap(NamedTuple):
    """One way in which two ordered pairs of cells can share cells."""

    n_cells: int  # distinct cells in the two pairs
    copies: int  # 2 if it also occurs with the two pairs exchanged
    n_ways: Floats  # how many two pairs from a source to a target overlap like this
    centred: Floats  # Σ W·W over all two pairs that overlap like this, of centred weights
    raw: Floats  # the size of the sum from which that was centred


def sum_variance(weights: WeightSums, n: float, n_source: Ints, n_target: Ints, n_both: Ints) -> Floats:
    """Compute the permutation variance of Σ W_ij over sources i and targets j.

    Two pairs of cells are the same, mirrored, share their first cell, share their second, are chained,
    or are disjoint. Each way contributes its centred sum of W·W times the chance that both pairs run
    from a source to a target. The centred sums add up to 0, which eliminates the disjoint one.
    """
    a, b, both = n_source.astype(float), n_target.astype(float), n_both.astype(float)
    n_pairs = a * b - both
    # One over the number of ways to choose k distinct cells in order; 0 if there are not so many.
    choices = np.cumprod(n - np.arange(4))
    one_in = {k: 1 / count if count > 0 else 0.0 for k, count in enumerate(choices, start=1)}

    same = weights.squares - weights.total**2 * one_in[2]
    mirrored = weights.mirrored - weights.total**2 * one_in[2]
    same_first = weights.rows - weights.total**2 / n - same
    same_second = weights.columns - weights.total**2 / n - same
    chained = weights.crossed - weights.total**2 / n - mirrored
    overlaps = [
        _Overlap(2, 1, n_pairs, same, weights.squares),
        _Overlap(2, 1, both * (both - 1), mirrored, weights.mirrored),
        _Overlap(3, 1, (b - 1) * (a * b - 2 * both), same_first, weights.rows),
        _Overlap(3, 1, (a - 1) * (a * b - 2 * both), same_second, weights.columns),
        _Overlap(3, 2, both * ((a - 1) * (b - 1) - both + 1), chained, weights.crossed),
    ]
    disjoint_chance = (n_pairs**2 - sum(overlap.copies * overlap.n_ways for overlap in overlaps)) * one_in[4]

    variance = np.zeros((len(a), len(same)))
    noise = np.zeros_like(variance)
    for overlap in overlaps:
        further_chance = overlap.n_ways * one_in[overlap.n_cells] - disjoint_chance
        variance += overlap.copies * further_chance * overlap.centred
        noise += 1e-12 * np.abs(further_chance) * overlap.raw + 1e-14 * disjoint_chance * np.abs(overlap.centred)
    # Where every labelling gives the same K, only rounding is left of these differences.
    return np.where(variance > noise, variance, 0.0)


def _tests(
    observed: Floats, expected: Floats, variance: Floats, step: Floats, alternative: str
) -> tuple[Floats, Floats, Floats]:
    """Return z, the p-value whose upper tail is the gamma law's of the same moments, and the normal law's."""
    constant = variance == 0
    variance = np.where(constant, np.nan, variance)
    z = (observed - expected) / np.sqrt(variance)
    if alternative == "less":
        by_gamma = by_normal = special.ndtr(z)
    else:
        rate = expected / variance
        by_gamma = special.gammaincc(expected * rate, np.maximum(observed - step / 2, 0) * rate)
        by_normal = special.ndtr(-z)
    if alternative == "two-sided":
        lower = special.ndtr(z)
        by_gamma = choose_tail(by_gamma, lower, alternative)
        by_normal = choose_tail(by_normal, lower, alternative)
    return z, np.where(constant, 1.0, by_gamma), np.where(constant, 1.0, by_normal)
