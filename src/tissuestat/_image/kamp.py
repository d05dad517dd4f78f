"""KAMP: Ripley's K with its exact mean and variance over all permutations of the labels."""

import numpy as np
from scipy import special

from .._core.arrays import Floats, Ints
from .._core.tasks import Spread, Streams
from .._geometry.pair_sums import WeightSums
from .._geometry.pattern import Pattern
from .._inference.monte_carlo import choose_tail, count_tails, pvalue_from
from .pair_scan import PairScan, Ruler, pair_scale


def kamp_curves(
    pattern: Pattern,
    pairs: Ints,
    streams: Streams,
    spread: Spread,
    *,
    radii: Floats,
    correction: str,
    alternative: str,
    thin: float,
    n_perms: int,
) -> dict[str, Floats | Ints]:
    """Compute KAMP's columns for one image, each shaped (pair, radius) or broadcast to it."""
    if thin:
        pattern = pattern.subset(streams.generator("thin").random(len(pattern)) >= thin)
    n_source, n_target, n_both = (size[:, None] for size in pattern.pair_sizes(pairs))
    columns: dict[str, Floats | Ints] = {"n_source": n_source, "n_target": n_target, "n_cells": np.array(len(pattern))}
    if len(pattern) < 2 or not pattern.window.area:
        return columns
    scan = PairScan(pattern, pairs, Ruler.of(pattern.window, pattern.xy, radii, correction))
    sums, weights = scan.observed_and_moments(spread, share=1 / (1 + n_perms / 4))
    n, scale, counts = float(len(pattern)), pair_scale(pattern, pairs), sums[0].cumsum(axis=1)
    undefined = scale * 0
    observed = scale * counts
    expected = pattern.window.area * weights.total / (n * (n - 1)) + undefined
    variance = scale**2 * sum_variance(weights, n, n_source, n_target, n_both)
    # What one more close pair adds to K; it counts twice if both cells are sources and targets.
    with np.errstate(divide="ignore", invalid="ignore"):
        twice = n_both * (n_both - 1.0) * scale / pattern.window.area
        step = scale * (1 + twice) * weights.squares / weights.total
    columns |= {"observed": observed, "expected": expected, "variance": variance}
    columns |= _tests(observed, expected, variance, step, alternative)
    if n_perms:
        tails = scan.shuffled(n_perms, lambda draws: count_tails(counts, draws[:, 0].cumsum(axis=2)), streams, spread)
        upper, lower = pvalue_from(np.sum(tails, axis=0), n_perms)
        columns["pvalue_permutation"] = choose_tail(upper, lower, alternative) + undefined
    return columns


def sum_variance(weights: WeightSums, n: float, n_source: Ints, n_target: Ints, n_both: Ints) -> Floats:
    """Compute the permutation variance of Σ W_ij over sources i and targets j.

    Two pairs of cells are the same, mirrored, share their first cell, share their second, are chained,
    or are disjoint. Each way contributes its centred sum of W·W times the chance that both pairs run
    from a source to a target. The centred sums add up to 0, which eliminates the disjoint one.
    """
    a, b, o = (size.astype(float) for size in (n_source, n_target, n_both))
    n_pairs = a * b - o
    ways = [n_pairs, o * (o - 1), (b - 1) * (a * b - 2 * o), (a - 1) * (a * b - 2 * o), o * ((a - 1) * (b - 1) - o + 1)]
    copies = (1, 1, 1, 1, 2)
    falling = np.cumprod(n - np.arange(4))
    share = np.divide(1, falling, out=np.zeros(4), where=falling > 0)
    chances = [count * share[size - 1] for count, size in zip(ways, (2, 2, 3, 3, 3), strict=True)]
    disjoint = (n_pairs**2 - sum(copy * count for copy, count in zip(copies, ways, strict=True))) * share[3]

    same, mirrored = (raw - weights.total**2 * share[1] for raw in (weights.squares, weights.mirrored))
    rows, columns, crossed = (raw - weights.total**2 / n for raw in weights[3:])
    centred = [same, mirrored, rows - same, columns - same, crossed - mirrored]

    variance, noise = np.zeros((2, len(a), len(same)))
    for copy, chance, term, raw in zip(copies, chances, centred, weights[1:], strict=True):
        variance += copy * (chance - disjoint) * term
        noise += 1e-12 * np.abs(chance - disjoint) * raw + 1e-14 * disjoint * np.abs(term)
    # Where every labelling gives the same K, only rounding is left of these differences.
    return np.where(variance > noise, variance, 0.0)


def _tests(observed: Floats, expected: Floats, variance: Floats, step: Floats, alternative: str) -> dict[str, Floats]:
    """Compare K with the normal law and, in the upper tail, with the gamma law of the same moments."""
    constant = variance == 0
    spread = np.where(constant, np.nan, variance)
    z = (observed - expected) / np.sqrt(spread)
    unused = np.empty(0)
    lower = special.ndtr(z) if alternative != "greater" else unused
    uppers = {"pvalue": unused, "pvalue_normal": unused}
    if alternative != "less":
        rate = expected / spread
        uppers["pvalue"] = special.gammaincc(expected * rate, np.maximum(observed - step / 2, 0) * rate)
        uppers["pvalue_normal"] = special.ndtr(-z)
    return {"z": z} | {
        name: np.where(constant, 1.0, choose_tail(upper, lower, alternative)) for name, upper in uppers.items()
    }
