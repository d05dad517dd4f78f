"""SpaceR's tests of the mean distance to the nearest neighbour, against cells drawn at random."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._core.arrays import Flags, Floats, Ints
from .._core.tasks import Spread, Streams, batches
from .._geometry.nearest import nearest_distances, places_of, rows_for_nearest
from .._geometry.nearest_draws import WORD, Lists, Urn, draw_masks, search_drawn, walk_lists
from .._geometry.pattern import Pattern
from .._inference.monte_carlo import QUANTILES, TIE, count_tails, pvalue_from

_MOST_LISTED = 16_000_000
# Rough costs in nanoseconds. They choose between two exact searches, so they affect only the speed.
_PER_LISTED, _PER_STEP, _PER_HIT, _PER_SEARCH = 70, 1, 4, 45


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
        return [(pool, size) for pool in pools if (size := int(np.count_nonzero(pool & self.target)))]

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


def nearest_tests(
    pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread, *, alternative: str, n_perms: int
) -> dict[str, Any]:
    """Test clustering for pairs (a, a), and dependence for the others."""
    observed, expected, pvalue = np.full((3, len(pairs), 1), np.nan)
    quantiles = np.full((len(pairs), len(QUANTILES)), np.nan)
    n_source, n_target, n_both = pattern.pair_sizes(pairs)
    # Tests with the same queries and the same pools share their lists.
    families = defaultdict(list)
    for row, (source, target) in enumerate(pairs):
        if n_source[row] and n_target[row] > (source == target):
            families[None if source == target else (source, n_both[row] > 0, n_both[row] < n_target[row])].append(row)
    left = sum(map(len, families.values()))
    for family, rows in families.items():
        tests = [_Test(pattern.is_of(pairs[row, 0]), pattern.is_of(pairs[row, 1]), family is None) for row in rows]
        lengths = [test.list_length(n_perms) for test in tests]
        lists = _list_neighbours(pattern.xy, tests[0], max(lengths), spread) if any(lengths) else None
        for row, test, length in zip(rows, tests, lengths, strict=True):
            own = streams.under(*(pattern.types[kind] for kind in pairs[row]))
            value, draws = _mean_distances(pattern.xy, test, lists if length else None, n_perms, own, spread, 1 / left)
            observed[row], expected[row], pvalue[row] = value, draws.mean(), _pvalue(value, draws, alternative)
            quantiles[row], left = np.quantile(draws, QUANTILES), left - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = {"ratio": observed / expected, "null_ratio": quantiles / expected}
    return {"observed": observed, "expected": expected, "pvalue": pvalue} | ratios


def _list_neighbours(xy: Floats, test: _Test, length: int, spread: Spread) -> Lists:
    pool, queries = places_of(np.any([pool for pool, _ in test.strata], axis=0)), places_of(test.queries)
    tree, length = cKDTree(xy[pool], 32, False, balanced_tree=False), min(length, len(pool) - test.among_drawn)
    lists = Lists(np.empty((len(queries), length), np.uint32), np.empty((len(queries), length)))

    def fill(some: range) -> None:
        rows = slice(some.start, some.stop)
        distances, found = tree.query(xy[queries[rows]], np.arange(length + test.among_drawn) + 1)
        if test.among_drawn:
            # The first entry is the cell itself or one on top of it. Either way, it stands for the cell from now on.
            found = np.where(found == queries[rows, None], found[:, :1], found)[:, 1:]
        lists.places[rows], lists.distances[rows] = pool[found], distances[:, -length:]

    spread(fill, batches(len(queries), 1 + 30_000 // length), share=0)
    return lists


def _mean_distances(
    xy: Floats, test: _Test, lists: Lists | None, n_draws: int, streams: Streams, spread: Spread, share: float
) -> tuple[float, Floats]:
    """Return the observed mean distance and that of each draw."""
    size = int(np.count_nonzero(test.target))
    grid, order = rows_for_nearest(xy, size)
    observed = nearest_distances(
        grid, places_of(test.source[order]), places_of(test.target[order]), test.among_drawn, np.inf
    )
    if lists is not None:
        order, x, y = np.arange(len(xy)), xy[:, 0].copy(), xy[:, 1].copy()
    strata, queries = [(places_of(pool[order]), count) for pool, count in test.strata], places_of(test.queries[order])
    pools, sizes = (
        np.concatenate([pool for pool, _ in strata]),
        np.array([(len(pool), count) for pool, count in strata]),
    )

    def draw(words: range) -> Floats:
        rng, urn, sums = streams.generator(words.start), Urn.of(pools, sizes, len(xy)), []
        for _ in words:
            if lists is None:
                sums.append(search_drawn(grid, queries, urn, test.among_drawn, rng))
            else:
                sums.append(walk_lists(x, y, queries, lists, draw_masks(urn, len(xy), rng), test.among_drawn))
        return np.concatenate(sums)

    work = batches(-(-n_draws // WORD), int(np.clip(20_000 // len(xy), 1, 16)))
    return float(observed.mean()), np.concatenate(spread(draw, work, share=share))[:n_draws] / len(observed)


def _pvalue(observed: float, draws: Floats, alternative: str) -> Floats:
    if alternative != "two-sided":
        return pvalue_from(count_tails(observed, draws)[int(alternative == "less")], len(draws))
    # The median includes the observed value, which treats it like any draw and so keeps the test exact.
    centre = np.median(np.append(draws, observed))
    return pvalue_from((np.abs(draws - centre) >= abs(observed - centre) - TIE * centre).sum(), len(draws))
