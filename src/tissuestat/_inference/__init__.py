"""P-values from draws or cumulants, global envelopes, and the adjusting and combining of p-values."""

from .combine import CORR_METHODS, adjusted, cauchy_combination, cauchy_terms, truncated, whole_curve_pvalue
from .envelope import Envelope, check_draws, global_envelope
from .monte_carlo import ALTERNATIVES, QUANTILES, TIE, choose_tail, count_tails, pvalue_from
from .tails import Cumulants, tests_by_cumulants

__all__ = [
    "ALTERNATIVES",
    "CORR_METHODS",
    "QUANTILES",
    "TIE",
    "Cumulants",
    "Envelope",
    "adjusted",
    "cauchy_combination",
    "cauchy_terms",
    "check_draws",
    "choose_tail",
    "count_tails",
    "global_envelope",
    "pvalue_from",
    "tests_by_cumulants",
    "truncated",
    "whole_curve_pvalue",
]
