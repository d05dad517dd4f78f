"""Diggle's test of whether the mix of types varies over an image."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats, Ints, Spread, Streams, batches
from .._geometry import Pattern, sums_at_cells
from .._inference import count_tails, pvalue_from
from .smoothing import choose_bandwidth

_VALUES_A_BATCH = 1 << 21


@dataclass(frozen=True, kw_only=True)
class Segregation:
    """The test of one image."""

    observed: float = np.nan
    expected: float = np.nan
    pvalue: float = np.nan
    bandwidth: float = np.nan
    n_cells: int


@dataclass(frozen=True)
class SegregationTest:
    """The settings of a call."""

    bandwidth: float | str
    n_perms: int

    def __call__(self, pattern: Pattern, kinds: Ints, streams: Streams, spread: Spread) -> Segregation:
        """Compare the leave-one-out type probabilities at the cells with the types' overall shares."""
        present = kinds[pattern.type_sizes[kinds] > 0]
        members = pattern.membership[present].T[pattern.classes]
        chosen = members.any(axis=1)
        xy, members = pattern.xy[chosen], members[chosen].astype(float)
        bandwidth = choose_bandwidth(xy, self.bandwidth)
        if len(present) < 2 or len(xy) < 3 or np.isnan(bandwidth):
            return Segregation(n_cells=len(xy))
        bandwidths = np.full(len(xy), bandwidth)
        shares = members.sum(axis=0) / members.sum()
        # A cell that no other's kernel reaches has no estimate, whatever the labels.
        reached = sums_at_cells(xy, np.ones((len(xy), 1)), bandwidths)[:, 0] * bandwidth**2 > 1e-80
        if not reached.any():
            return Segregation(bandwidth=bandwidth, n_cells=len(xy))

        def statistics(draws: range) -> Floats:
            rng = streams.generator(draws.start)
            # The observed labels are draw 0, so that they are computed in the same way as the others.
            orders = [np.arange(len(xy)) if draw == 0 else rng.permutation(len(xy)) for draw in draws]
            sums = sums_at_cells(xy, np.hstack([members[order] for order in orders]), bandwidths)
            sums = sums[reached].reshape(-1, len(orders), len(shares))
            return ((sums / sums.sum(axis=2, keepdims=True) - shares) ** 2).sum(axis=(0, 2))

        work = batches(self.n_perms + 1, int(np.clip(_VALUES_A_BATCH // members.size, 1, 125)))
        values = np.concatenate(spread(statistics, work))
        observed, draws = values[0], values[1:]
        n_at_least, _ = count_tails(observed, draws)
        pvalue = float(pvalue_from(n_at_least, self.n_perms)) if np.isfinite(observed) else np.nan
        return Segregation(
            observed=observed, expected=draws.mean(), pvalue=pvalue, bandwidth=bandwidth, n_cells=len(xy)
        )
