"""SpaceR's test of whether two types are spread alike over quadrats."""

from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.tasks import Spread, Streams, batches
from .._geometry.pattern import Pattern
from .._geometry.window import rounding_of
from .._inference.monte_carlo import QUANTILES, count_tails, pvalue_from

QUADRAT_COLUMNS = ("x_min", "x_max", "y_min", "y_max", "observed", "expected", "n_cells")


def equality_tests(
    pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread, *, quadrats: tuple[int, int], n_perms: int
) -> dict[str, Any]:
    """Test each pair. `by_quadrat` holds `QUADRAT_COLUMNS` for each pair and quadrat."""
    # The test is symmetric, so both orders of a pair get one answer.
    ordered = [
        tuple(sorted(pair, key=lambda kind: (kind == pattern.any, pattern.types[kind]))) for pair in pairs.tolist()
    ]
    distinct = list(dict.fromkeys(ordered))
    found = dict(
        zip(distinct, spread(lambda pair: _test(pattern, pair, quadrats, n_perms, streams), distinct), strict=True)
    )
    columns = {name: np.array([found[pair][name] for pair in ordered]) for name in found[distinct[0]]}
    swapped = np.array(ordered)[:, 0] != pairs[:, 0]
    columns["by_quadrat"][swapped, :, 4:6] *= -1
    return {name: column[:, None] if column.ndim == 1 else column for name, column in columns.items()}


def _test(
    pattern: Pattern, pair: tuple[int, ...], quadrats: tuple[int, int], n_perms: int, streams: Streams
) -> dict[str, Any]:
    source, target = (pattern.is_of(kind) for kind in pair)
    kept = target if pair[1] == pattern.any else source ^ target
    xy, first = pattern.xy[kept], source[kept]
    n, n_first, n_quadrats = len(xy), int(first.sum()), quadrats[0] * quadrats[1]
    if n_first in (0, n):
        tables = {"null_ratio": QUANTILES * np.nan, "by_quadrat": np.full((n_quadrats, len(QUADRAT_COLUMNS)), np.nan)}
        return dict.fromkeys(("observed", "expected", "ratio", "pvalue"), np.nan) | tables
    (column, xs), (row, ys) = (_cut(xy[:, axis], quadrats[axis]) for axis in (0, 1))
    quadrat = row * quadrats[0] + column
    sizes, counts = (np.bincount(own, minlength=n_quadrats) for own in (quadrat, quadrat[first]))
    share, used = n_first / n, sizes[sizes > 0]

    def chi_square(firsts: Ints) -> Floats:
        return ((firsts - used * share) ** 2 / used).sum(axis=-1) / (share * (1 - share))

    rng = streams.generator(*(pattern.types[kind] for kind in pair))
    work = batches(n_perms, 1 + 1_000_000 // len(used))
    draws = np.concatenate([chi_square(rng.multivariate_hypergeometric(used, n_first, len(some))) for some in work])
    observed, mean = chi_square(counts[sizes > 0]), (len(used) - 1) * n / (n - 1)
    to_c = np.nan if 2 * n_first == n else 4 * share * (1 - share) / abs(2 * share - 1)
    bounds = [
        np.tile(xs[:-1], quadrats[1]),
        np.tile(xs[1:], quadrats[1]),
        *np.repeat([ys[:-1], ys[1:]], quadrats[0], 1),
    ]
    return {
        "observed": observed * to_c,
        "expected": mean * to_c,
        "ratio": observed / (mean or np.nan),
        # Adding 1 lets values that are 0 but for rounding count as ties.
        "pvalue": pvalue_from(count_tails(observed + 1, draws + 1)[0], n_perms),
        "null_ratio": np.quantile(draws, QUANTILES) / (mean or np.nan),
        "by_quadrat": np.column_stack([*bounds, 2 * counts - sizes, sizes * (2 * share - 1), sizes]),
    }


def _cut(values: Floats, n_parts: int) -> tuple[Ints, Floats]:
    """Cut the range into equal parts, each closed on its upper side."""
    breaks = np.linspace(values.min(), values.max(), n_parts + 1)
    return np.searchsorted(breaks[1:-1] + rounding_of(breaks), values), breaks
