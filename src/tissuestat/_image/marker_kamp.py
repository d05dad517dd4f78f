"""KAMP for markers' levels: each pair of cells counts for the product of its source's and its target's level."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import Floats, Ints, Spread, Streams, batches, columns_of, shuffled_classes
from .._geometry import Pattern, Tile
from .._geometry.pairs import level_sums
from .._inference import count_tails
from .curves import Counts
from .kamp import Kamp, KampCurves
from .marks import Marks, strata_of
from .pair_scan import Binning, PairScan

_MARKERS_A_PASS = 64  # as sources, and as many as targets
_MOST_LEVELS = 1 << 21  # of a batch of draws


@dataclass(frozen=True)
class LevelCounts(Counts):
    """Of the cells that have both levels of a pair: `n_source` and `n_target` count those above 0."""

    sum_source: Floats
    sum_target: Floats


@dataclass(frozen=True)
class MarkerCurves:
    """One image's curves, and by marker the levels that could not be used as they were."""

    curves: KampCurves
    n_negative: Ints
    n_missing: Ints


@dataclass(frozen=True)
class MarkerKamp:
    """The settings of a call. Pairs index the pattern's `values`; one past the last is any cell, at the level 1."""

    kamp: Kamp

    def __call__(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> MarkerCurves:
        """Compute KAMP for one image."""
        n_negative, n_missing = (pattern.values < 0).sum(axis=0), np.isnan(pattern.values).sum(axis=0)
        pattern = self.kamp.thinned(pattern, streams)
        curves = self.kamp.undefined(_counts(np.empty((0, pairs.max() + 1)), pairs, pattern.window.area))
        columns = columns_of(curves)
        passes = _passes(pattern.values, pairs)
        for index, rows in enumerate(passes):
            markers, local = np.unique(pairs[rows], return_inverse=True)
            complete = _with_levels(pattern, markers)
            found = self._complete(complete, local.reshape(-1, 2), streams, spread, 1 / (len(passes) - index))
            for name, values in columns_of(found).items():
                columns[name][rows] = values
        return MarkerCurves(curves, n_negative, n_missing)

    def _complete(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread, share: float) -> KampCurves:
        """Test pairs of levels, none of which is missing."""
        kamp = self.kamp
        counts = _counts(pattern.values, pairs, pattern.window.area)
        if len(pattern) < 2 or not pattern.window.area:
            return kamp.undefined(counts)
        pattern = kamp.with_strata(pattern)
        binning = Binning.of(pattern.window, pattern.xy, kamp.radii, kamp.correction)
        scan = PairScan(pattern, np.zeros((1, 2), int), binning)
        _, weights = scan.observed_and_moments(spread, share / (3 + kamp.n_perms))

        # K has no unit of level, and the sixth powers of levels up to 1 cannot overflow.
        levels, highest = pattern.values[scan.order], pattern.values.max(axis=0)
        levels /= np.where(highest > 0, highest, 1)
        items = [(tile, levels[tile.span, None]) for tile in scan.tiles]
        by_tile = spread(
            partial(_scan_tile, binning, pairs), items, share=share / (1 + kamp.n_perms), portable=scan.is_large
        )
        sums = np.sum(by_tile, axis=0)[0]
        marks = Marks.of_levels(levels, strata_of(pattern)[scan.order], pairs).as_image()
        (curves,) = kamp.curves([sums], [weights], marks, [counts])
        if not kamp.n_perms:
            return curves

        def tails(draws: range) -> Ints:
            rng = streams.generator("labels", draws.start)
            cells = shuffled_classes(np.arange(len(levels)), 0, len(draws), rng, scan.strata).T
            drawn = (_scan_tile(binning, pairs, (tile, levels[cells[tile.span]])) for tile in scan.tiles)
            return count_tails(sums, np.asarray(sum(drawn)))

        size = int(np.clip(_MOST_LEVELS // levels.size, 1, 32))
        return kamp.with_draws(curves, spread(tails, batches(kamp.n_perms, size), share=share))


def _passes(values: Floats, pairs: Ints) -> list[list[int]]:
    """Group the rows of the pairs that lack the same cells, with few enough markers for one pass."""
    gaps = [np.packbits(np.isnan(column)).tobytes() for column in values.T]
    gaps.append(np.packbits(np.zeros(len(values), bool)).tobytes())
    kinds = [gaps.index(gap) for gap in gaps]
    groups = defaultdict(list)
    for row, (source, target) in enumerate(pairs.tolist()):
        lacking = frozenset((kinds[source], kinds[target])) - {kinds[-1]}
        groups[lacking, source // _MARKERS_A_PASS, target // _MARKERS_A_PASS].append(row)
    return list(groups.values())


def _with_levels(pattern: Pattern, markers: Ints) -> Pattern:
    """Keep these markers as `values`, raised to 0, and the cells that have them all."""
    is_marker = markers < pattern.values.shape[1]
    levels = np.ones((len(pattern), len(markers)))
    levels[:, is_marker] = np.maximum(pattern.values[:, markers[is_marker]], 0)
    pattern, complete = replace(pattern, values=levels), np.logical_and.reduce(~np.isnan(levels), axis=1)
    return pattern if complete.all() else pattern.subset(complete)


def _counts(levels: Floats, pairs: Ints, area: float) -> LevelCounts:
    sources, targets = pairs[:, :1], pairs[:, 1:]
    n_positive, sums = (levels > 0).sum(axis=0), levels.sum(axis=0)
    return LevelCounts(
        n_source=n_positive[sources],
        n_target=n_positive[targets],
        n_cells=np.full(sources.shape, len(levels)),
        area=np.full(sources.shape, area),
        sum_source=sums[sources],
        sum_target=sums[targets],
    )


def _scan_tile(binning: Binning, pairs: Ints, item: tuple[Tile, Floats]) -> Floats:
    """Sum one tile's pairs by (draw, pair, radius), from levels by (cell, draw, marker)."""
    tile, levels = item
    (sources, rows), (targets, columns) = (np.unique(side, return_inverse=True) for side in pairs.T)
    sums = level_sums(tile, binning.bins, binning.weights, levels.take(sources, axis=2), levels.take(targets, axis=2))
    return sums[:, rows, columns].cumsum(axis=2)
