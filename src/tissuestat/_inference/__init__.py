"""P-values from draws, global envelopes, and the adjusting and combining of p-values."""

from .combine import CORR_METHODS, adjusted, cauchy_combination, cauchy_terms, truncated
from .envelope import Envelope, check_draws, global_envelope
from .monte_carlo import ALTERNATIVES, QUANTILES, TIE, choose_tail, count_tails, pvalue_from

__all__ = [
    "ALTERNATIVES",
    "CORR_METHODS",
    "QUANTILES",
    "TIE",
    "Envelope",
    "adjusted",
    "cauchy_combination",
    "cauchy_terms",
    "check_draws",
    "choose_tail",
    "count_tails",
    "global_envelope",
    "pvalue_from",
    "truncated",
]
