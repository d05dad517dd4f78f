"""From a pattern to sums over the pairs of each two types, as observed and under shuffled labels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from .._core import Flags, Floats, Ints, Spread, Streams, batches, shuffled_classes, stop_if_cancelled
from .._geometry import (
    Grid,
    Pattern,
    Tile,
    ball_size,
    cut_into_large_tiles,
    cut_into_tiles,
    row_height,
    sort_into_rows,
)
from .._geometry.outlines import Window
from .._geometry.pairs import (
    ISOTROPIC,
    LANES,
    NONE,
    Bins,
    CountTile,
    Relabeller,
    Smoothing,
    Weights,
    WeightSums,
    class_sums,
    class_sums_and_moments,
    counted_sums_and_moments,
    counting_tiles,
    distance_slack,
    edge_weights,
    make_bins,
    smoothed_sums,
    sums_by_type,
)

_MOST_CLASSES = 256
_LEAST_SHARED = 100_000  # cells; fewer are not worth sending to a cluster tile by tile
_MOST_MOMENTS = 1 << 25  # of the tiles that are scanned at once
# Counting costs time for each radius and class, where the list of pairs does not.
_MOST_COUNTED_RADII = 12
_MOST_COUNTS = 1024  # classes × radii
_MOST_KEPT = 1 << 22  # pairs of cells, up to which they are found once for all draws


class _Pass(NamedTuple):
    """Some pairs of types, with the fewest classes that tell their cells apart."""

    rows: Ints  # which of the requested pairs
    recode: Ints  # from the pattern's classes to these
    membership: Flags  # types involved × classes
    pairs: Ints  # in rows of `membership`

    @property
    def n_classes(self) -> int:
        return self.membership.shape[1]

    def by_pair(self, sums: Floats, one_way: bool) -> Floats:
        """Turn (..., class, class, bin) into (..., pair, bin)."""
        by_type = sums_by_type(sums.reshape(-1, *sums.shape[-3:]), self.membership, self.pairs, one_way)
        return by_type.reshape(*sums.shape[:-3], *by_type.shape[1:])


@lru_cache(maxsize=4)
def _planned(membership: bytes, n_types: int, pairs: bytes) -> list[_Pass]:
    """Plan the passes once for all images with the same classes."""
    return list(
        _passes(np.frombuffer(membership, bool).reshape(n_types, -1), np.frombuffer(pairs, np.intp).reshape(-1, 2))
    )


def _passes(membership: Flags, pairs: Ints, rows: Ints | None = None) -> Iterator[_Pass]:
    """Plan one pass, or several if the classes are so many that their histogram would not fit."""
    rows = np.arange(len(pairs)) if rows is None else rows
    types, local = np.unique(pairs[rows], return_inverse=True)
    involved = membership[types]
    packed = np.ascontiguousarray(np.packbits(involved, axis=0).T)
    # Sorted, so class 0 belongs to the fewest types: it is the background, if there is any.
    _, first, recode = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    if len(first) <= _MOST_CLASSES:
        yield _Pass(rows, recode.astype(np.uint8), np.ascontiguousarray(involved[:, first]), local.reshape(-1, 2))
        return
    side = max((0, 1), key=lambda column: len(np.unique(pairs[rows, column])))
    for half in np.array_split(np.unique(pairs[rows, side]), 2):
        yield from _passes(membership, pairs, rows[np.isin(pairs[rows, side], half)])


@dataclass(frozen=True)
class Binning:
    """The distance bins and edge weights of one window."""

    bins: Bins
    weights: Weights
    area: float
    slack: float  # of the distances
    smoothing: Smoothing | None = None  # if the observed sums are smoothed, in place of binned

    @classmethod
    def of(cls, window: Window, xy: Floats, edges: Floats, correction: str) -> "Binning":
        bins = make_bins(edges, slack := distance_slack(xy))
        return cls(bins, edge_weights(window, correction, bins.reach), window.area, slack)

    def smoothed(self, radii: Floats, smoothing: Smoothing) -> "Binning":
        """Smooth at radii whose kernels end within the last bin."""
        return replace(self, bins=make_bins(radii + smoothing.bandwidth, self.slack), smoothing=smoothing)

    def grid(self, xy: Floats) -> tuple[Grid, Ints]:
        """Sort the cells into rows; also return which cell each place holds."""
        return sort_into_rows(xy, row_height(self.bins.reach, len(xy) / self.area, xy.shape[1]))


class PairScan:
    """Sums of w·dᵖ in each distance bin, shaped (power, pair, bin). `masses` are as for `class_sums`."""

    def __init__(
        self,
        pattern: Pattern,
        pairs: Ints,
        binning: Binning,
        n_powers: int = 1,
        masses: tuple[Floats, Ints] | None = None,
    ) -> None:
        self.pattern = pattern
        self.binning = binning
        self.n_powers = n_powers
        self.masses = masses or ()
        self.n_bins = len(binning.bins.edges) - 1
        self.shape = (n_powers, len(pairs), self.n_bins)
        self.is_large = len(pattern) >= _LEAST_SHARED
        self.passes = _planned(pattern.membership.tobytes(), len(pattern.membership), pairs.astype(np.intp).tobytes())

    @cached_property
    def _sorted(self) -> tuple[Grid, Ints]:
        return self.binning.grid(self.pattern.xy)

    @property
    def order(self) -> Ints:
        """Which cell each place of the grid holds."""
        return self._sorted[1]

    @property
    def strata(self) -> Ints | None:
        """The stratum at each place of the grid."""
        return None if self.pattern.strata is None else self.pattern.strata[self.order]

    @cached_property
    def tiles(self) -> list[Tile]:
        return cut_into_tiles(self._sorted[0], self.binning.bins.reach)

    def observed(self, spread: Spread, share: float = 1) -> Floats:
        sums = np.zeros(self.shape)
        self._add_passes(sums, self.passes, spread, share)
        return sums

    def observed_and_moments(self, spread: Spread, share: float = 1) -> tuple[Floats, WeightSums]:
        """Also return the sums over all cells that the permutation variance needs. No stratum may be empty."""
        # The moments do not depend on the labels, so the first pass is enough for them.
        plan, *others = self.passes
        sums = np.zeros(self.shape)
        moments = self._add_pass_with_moments(sums, plan, self.pattern.strata, spread, share / len(self.passes))
        self._add_passes(sums, others, spread, share)
        return sums, moments

    def _is_counted(self, plan: _Pass) -> bool:
        """Tell whether counting each cell's neighbours gives the sums, and sooner than listing the pairs."""
        is_plain = self.binning.weights.mode == NONE and self.n_powers == 1
        is_plain = is_plain and not self.masses and self.binning.smoothing is None
        return is_plain and self.n_bins <= _MOST_COUNTED_RADII and plan.n_classes * self.n_bins <= _MOST_COUNTS

    def _add_pass_with_moments(
        self, sums: Floats, plan: _Pass, strata: Ints | None, spread: Spread, share: float
    ) -> WeightSums:
        classes, bins = plan.recode.take(self.pattern.classes), self.binning.bins
        strata = np.zeros(len(classes), np.uint8) if strata is None else strata.astype(np.uint8)
        n_strata = int(strata.max()) + 1
        items: list[Any]
        if self._is_counted(plan):
            scan = partial(_count_tile, plan)
            groupings = [(classes, plan.n_classes)]
            if n_strata > 1:
                groupings.append((strata, n_strata))
            items = counting_tiles(self.pattern.xy, bins, groupings, spread)
        else:
            scan = partial(_scan_tile_for_moments, self.binning, plan, n_strata)
            classes, strata = classes[self.order], strata[self.order]
            tiles = cut_into_large_tiles(self._sorted[0], bins.reach)
            items = [(tile, classes[tile.span], strata[tile.span]) for tile in tiles]
        waves = batches(len(items), max(_MOST_MOMENTS // (n_strata**3 * self.n_bins), 2))
        moments = None
        for index, wave in enumerate(waves):
            some, part = items[wave.start : wave.stop], share / (len(waves) - index * share)
            for tile_sums, tile_moments in spread(scan, some, share=part, portable=self.is_large):
                sums[:, plan.rows] += tile_sums
                moments = tile_moments if moments is None else moments.plus(tile_moments)
        return cast(WeightSums, moments)

    def _add_passes(self, sums: Floats, passes: list[_Pass], spread: Spread, share: float) -> None:
        for index, plan in enumerate(passes):
            part = share / (len(passes) - index)
            if self._is_counted(plan):
                self._add_pass_with_moments(sums, plan, None, spread, part)
                continue
            columns = [column[self.order] for column in (plan.recode.take(self.pattern.classes), *self.masses)]
            scan = partial(_scan_tile, self.binning, plan, self.n_powers)
            items = [(tile, *(column[tile.span] for column in columns)) for tile in self.tiles]
            rows = plan.rows if len(self.passes) > 1 else slice(None)
            for tile_sums in spread(scan, items, share=part, portable=self.is_large):
                sums[:, rows] += tile_sums

    def shuffled(
        self, n_draws: int, reduce: Callable[[Floats, range], Any], streams: Streams, spread: Spread
    ) -> list[Any]:
        """Shuffle the labels within strata, and `reduce` each batch: sums by (draw, power, pair, bin), and draws."""
        bins, weights = self.binning.bins, self.binning.weights
        classes, strata, n_cells = self.pattern.classes[self.order], self.strata, len(self.pattern)
        n_pairs = n_cells * min(ball_size(bins.reach, self.pattern.dimension) / self.binning.area, 1) * n_cells
        tiles = [Relabeller(tile, bins, weights, self.n_powers, keep=n_pairs < _MOST_KEPT) for tile in self.tiles]

        def run(draws: range) -> Any:
            sums = np.zeros((len(draws), *self.shape))
            for plan in self.passes:
                rng = streams.generator("labels", draws.start)
                labellings = shuffled_classes(plan.recode[classes], 0, len(draws), rng, strata)
                is_source, is_target = np.logical_or.reduce(plan.membership[plan.pairs.T], axis=1)
                rows = plan.rows if len(self.passes) > 1 else slice(None)
                step = max(1, (1 << 19) // (plan.n_classes**2 * self.n_powers * self.n_bins))
                if step > LANES:
                    step -= step % LANES
                for relabeller in tiles:
                    for first in range(0, len(draws), step):
                        stop_if_cancelled()
                        some = np.ascontiguousarray(labellings[first : first + step, relabeller.tile.span])
                        part = relabeller.sums(some, is_source, is_target)
                        sums[first : first + step, :, rows] += plan.by_pair(part, one_way=False)
            return reduce(sums, draws)

        # Large batches find the pairs less often; the limits keep memory bounded and the threads busy.
        labellings_fit = (1 << 24) // n_cells
        sums_fit = (1 << 22) // math.prod(self.shape)
        size = min(labellings_fit, sums_fit, max(math.ceil(n_draws / 8), 64), 512)
        return spread(run, batches(n_draws, max(size, 8)))


def _scan_tile(binning: Binning, plan: _Pass, n_powers: int, item: tuple[Any, ...]) -> Floats:
    tile, classes, *masses = item
    scanned = tile, binning.bins, binning.weights, classes, plan.n_classes
    if binning.smoothing is None:
        sums = class_sums(*scanned, n_powers, *masses)
    else:
        sums = smoothed_sums(*scanned, binning.smoothing, *masses)
    return plan.by_pair(sums, one_way=binning.weights.mode != ISOTROPIC)


def _scan_tile_for_moments(
    binning: Binning, plan: _Pass, n_strata: int, item: tuple[Tile, Ints, Ints]
) -> tuple[Floats, WeightSums]:
    tile, classes, strata = item
    sums, moments = class_sums_and_moments(
        tile, binning.bins, binning.weights, classes, plan.n_classes, strata, n_strata
    )
    return plan.by_pair(sums, one_way=binning.weights.mode != ISOTROPIC), moments


def _count_tile(plan: _Pass, tile: CountTile) -> tuple[Floats, WeightSums]:
    sums, moments = counted_sums_and_moments(tile, plan.n_classes)
    return plan.by_pair(sums, one_way=False), moments


def pair_scale(pattern: Pattern, pairs: Ints) -> Floats:
    """Return area / number of ordered pairs of distinct cells, as a column; NaN where there is no pair."""
    n_source, n_target, n_both = pattern.pair_sizes(pairs)
    n_pairs = n_source * n_target.astype(float) - n_both
    return (pattern.window.area / np.where(n_pairs > 0, n_pairs, np.nan))[:, None]
