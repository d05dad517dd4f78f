"""Diggle's test of whether the mix of types varies over an image."""

from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.tasks import Spread, Streams, batches
from .._geometry.gaussian import sums_at_cells
from .._geometry.pattern import Pattern
from .._inference.monte_carlo import count_tails, pvalue_from
from .smoothing import choose_bandwidth


def segregation_test(
    pattern: Pattern, kinds: Ints, bandwidth: float | str, n_perms: int, streams: Streams, spread: Spread
) -> dict[str, Any]:
    """Compare the leave-one-out type probabilities at the cells with the types' overall shares."""
    members = pattern.membership[kinds[pattern.type_sizes[kinds] > 0]].T[pattern.classes]
    chosen = members.any(axis=1)
    xy, members = pattern.xy[chosen], members[chosen].astype(float)
    width = choose_bandwidth(xy, bandwidth)
    if members.shape[1] < 2 or len(xy) < 3 or np.isnan(width):
        return {"n_cells": len(xy)}
    widths, shares = np.full(len(xy), width), members.sum(axis=0) / members.sum()
    # A cell that no other's kernel reaches has no estimate, whatever the labels.
    reached = sums_at_cells(xy, np.ones((len(xy), 1)), widths)[:, 0] * width**2 > 1e-80

    def statistic(orders: list[Ints]) -> Floats:
        sums = sums_at_cells(xy, np.hstack([members[order] for order in orders]), widths)
        sums = sums[reached].reshape(-1, len(orders), len(shares))
        return ((sums / sums.sum(axis=2, keepdims=True) - shares) ** 2).sum(axis=(0, 2))

    def draw(some: range) -> Floats:
        rng = streams.generator(some.start)
        return statistic([rng.permutation(len(xy)) if index else np.arange(len(xy)) for index in some])

    # The observed labels are draw 0, so that they are computed in the same way as the others.
    work = batches(n_perms + 1, int(np.clip((1 << 21) // members.size, 1, 125)))
    values = np.concatenate(spread(draw, work)) if reached.any() else np.full(n_perms + 1, np.nan)
    pvalue = pvalue_from(count_tails(values[0], values[1:])[0], n_perms) + 0 * values[0]
    return {
        "observed": values[0],
        "expected": values[1:].mean(),
        "pvalue": pvalue,
        "bandwidth": width,
        "n_cells": len(xy),
    }
