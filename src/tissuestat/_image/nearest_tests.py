"""SpaceR's tests of the mean distance to the nearest neighbour, against cells drawn at random."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .._core import Flags, Floats, Ints, Spread, Streams, batches
from .._geometry import (
    WORD,
    Lists,
    Pattern,
    Urn,
    draw_masks,
    nearest_distances,
    places_of,
    rows_for_nearest,
    search_drawn,
    walk_lists,
)
from .._inference import QUANTILES, TIE, count_tails, pvalue_from
from .curves import Counts, Ratios, Resampled

_MOST_LISTED = 16_000_000
# Rough costs in nanoseconds. They choose between two exact searches, so they affect only the speed.
_PER_LISTED = 70
_PER_STEP = 1
_PER_HIT = 4
_PER_SEARCH = 45


@dataclass(frozen=True)
class _Test:
    """One pair's null. Clustering measures among the drawn cells; dependence, from fixed sources to them."""

    source: Flags
    target: Flags
    among_drawn: bool

    @property
    def strata(self) -> list[tuple[Flags, int]]:
        """The pools to draw from, each with the number of its cells that are targets."""
        pools = [np.ones_like(self.source)] if self.among_drawn else [self.source, ~self.source]
        sizes = [int(np.count_nonzero(pool & self.target)) for pool in pools]
        return [(pool, size) for pool, size in zip(pools, sizes, strict=True) if size]

    @property
    def queries(self) -> Flags:
        return np.ones_like(self.source) if self.among_drawn else self.source

    def list_length(self, n_draws: int) -> int:
        """Choose how many neighbours to list for each query, or 0 if a search for each draw is quicker."""
        strata, n_queries = self.strata, np.count_nonzero(self.queries)
        share = min(size / np.count_nonzero(pool) for pool, size in strata)
        # Lists this long run out for one query in about len(source) / 4.
        length = int(max(np.log(len(self.source) / 4), 2) / -np.log1p(-min(share, 0.9))) + 2
        n_measured = np.count_nonzero(self.source) * n_draws
        steps = n_queries * n_draws / WORD * np.log1p(WORD * (share if self.among_drawn else 1)) / share
        walking = _PER_LISTED * (n_queries * length + 3 * len(self.source)) + _PER_STEP * steps + _PER_HIT * n_measured
        return length if n_queries * length <= _MOST_LISTED and walking < _PER_SEARCH * n_measured else 0


@dataclass(frozen=True)
class NearestTest:
    """The settings of a call."""

    alternative: str
    n_perms: int

    def __call__(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> Resampled:
        """Test clustering for pairs (a, a), and dependence for the others."""
        curves = Ratios.undefined(Counts.of(pattern, pairs))
        quantiles = np.full((len(pairs), len(QUANTILES)), np.nan)
        families = _families(pattern, pairs)
        n_left = sum(len(rows) for rows in families)
        for rows in families:
            tests = [
                _Test(pattern.is_of(source), pattern.is_of(target), among_drawn=bool(source == target))
                for source, target in pairs[rows]
            ]
            lengths = [test.list_length(self.n_perms) for test in tests]
            shared_lists = _list_neighbours(pattern.xy, tests[0], max(lengths), spread) if any(lengths) else None
            for row, test, length in zip(rows, tests, lengths, strict=True):
                own_streams = streams.under(*(pattern.types[kind] for kind in pairs[row]))
                lists = shared_lists if length else None
                observed, draws = _mean_distances(
                    pattern.xy, test, lists, self.n_perms, own_streams, spread, 1 / n_left
                )
                curves.observed[row] = observed
                curves.expected[row] = draws.mean()
                curves.pvalue[row] = _pvalue(observed, draws, self.alternative)
                quantiles[row] = np.quantile(draws, QUANTILES)
                n_left -= 1
        with np.errstate(invalid="ignore", divide="ignore"):
            curves.ratio[:] = curves.observed / curves.expected
            return Resampled(curves, null_ratio=quantiles / curves.expected)


def _families(pattern: Pattern, pairs: Ints) -> list[list[int]]:
    """Group the rows of the pairs that can be tested. Those with the same queries and pools can share their lists."""
    n_source, n_target, n_both = pattern.pair_sizes(pairs)
    families: dict[object, list[int]] = defaultdict(list)
    for row, (source, target) in enumerate(pairs):
        if source == target:
            if n_source[row] >= 2:
                families["clustering"].append(row)
        elif n_source[row] and n_target[row]:
            draws_sources = n_both[row] > 0
            draws_others = n_both[row] < n_target[row]
            families[source, draws_sources, draws_others].append(row)
    return list(families.values())


def _list_neighbours(xy: Floats, test: _Test, length: int, spread: Spread) -> Lists:
    pool = places_of(np.any([pool for pool, _ in test.strata], axis=0))
    queries = places_of(test.queries)
    n_selves = 1 if test.among_drawn else 0  # a query that is in the pool finds itself
    length = min(length, len(pool) - n_selves)
    tree = cKDTree(xy[pool], leafsize=32, compact_nodes=False, balanced_tree=False)
    lists = Lists(np.empty((len(queries), length), np.uint32), np.empty((len(queries), length)))

    def fill(some: range) -> None:
        rows = slice(some.start, some.stop)
        distances, found = tree.query(xy[queries[rows]], np.arange(length + n_selves) + 1)
        if test.among_drawn:
            # The first entry is the cell itself or one on top of it. Either way, it stands for the cell from now on.
            found = np.where(found == queries[rows, None], found[:, :1], found)[:, 1:]
        lists.places[rows] = pool[found]
        lists.distances[rows] = distances[:, -length:]

    spread(fill, batches(len(queries), 1 + 30_000 // length), share=0)
    return lists


def _mean_distances(
    xy: Floats, test: _Test, lists: Lists | None, n_draws: int, streams: Streams, spread: Spread, share: float
) -> tuple[float, Floats]:
    """Return the observed mean distance and that of each draw."""
    grid, order = rows_for_nearest(xy, int(np.count_nonzero(test.target)))
    sources, targets = places_of(test.source[order]), places_of(test.target[order])
    observed = nearest_distances(grid, sources, targets, test.among_drawn, np.inf)
    if lists is not None:
        # The lists number the cells as the pattern does, not as the grid does.
        order = np.arange(len(xy))
        x, y = xy[:, 0].copy(), xy[:, 1].copy()
    strata = [(places_of(pool[order]), n_drawn) for pool, n_drawn in test.strata]
    queries = places_of(test.queries[order])

    def draw(words: range) -> Floats:
        rng = streams.generator(words.start)
        urn = Urn.of(strata, len(xy))
        sums = []
        for _ in words:
            if lists is None:
                sums.append(search_drawn(grid, queries, urn, test.among_drawn, rng))
            else:
                sums.append(walk_lists(x, y, queries, lists, draw_masks(urn, len(xy), rng), test.among_drawn))
        return np.concatenate(sums)

    work = batches(math.ceil(n_draws / WORD), int(np.clip(20_000 // len(xy), 1, 16)))
    return float(observed.mean()), np.concatenate(spread(draw, work, share=share))[:n_draws] / len(observed)


def _pvalue(observed: float, draws: Floats, alternative: str) -> Floats:
    if alternative != "two-sided":
        n_at_least, n_at_most = count_tails(observed, draws)
        return pvalue_from(n_at_most if alternative == "less" else n_at_least, len(draws))
    # The median includes the observed value, which treats it like any draw and so keeps the test exact.
    centre = np.median(np.append(draws, observed))
    return pvalue_from((np.abs(draws - centre) >= abs(observed - centre) - TIE * centre).sum(), len(draws))
