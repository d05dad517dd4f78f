"""P-values from draws, and the tails that they speak of."""

import numpy as np

from .._core import Floats, Ints

ALTERNATIVES = ("greater", "less", "two-sided")
TIE = 1e-10  # statistics this close, relative to their size, differ by rounding alone
_TAIL = np.array([0, 1, 5, 10, 25, 50])
#: The levels at which a null distribution is stored.
QUANTILES = np.concatenate([_TAIL, np.arange(100, 901, 50), 1000 - _TAIL[::-1]]) / 1000


def count_tails(observed: Floats | float, draws: Floats) -> Ints:
    """Count the draws, along axis 0, at least and at most as large as `observed`."""
    slack = TIE * np.abs(observed)
    return np.stack([(draws >= observed - slack).sum(axis=0), (draws <= observed + slack).sum(axis=0)])


def pvalue_from(n_extreme: Ints, n_draws: int) -> Floats:
    """Count the observed value among the draws, so that the p-value is valid and never 0."""
    return (1.0 + n_extreme) / (1.0 + n_draws)


def choose_tail(upper: Floats, lower: Floats, alternative: str) -> Floats:
    """Pick a tail's p-value, or twice the smaller for a two-sided test."""
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(upper, lower), 1)
    return upper if alternative == "greater" else lower
