"""Many p-values: adjusted for their number, or combined into one."""

import numpy as np

from .._core import Flags, Floats

CORR_METHODS = ("fdr_bh", "fdr_by", "bonferroni", "holm", "sidak", "holm-sidak", "simes-hochberg", "hommel")
LEAST_PVALUE = 1e-300  # smaller ones are reported as this, so that none is 0
_MOST_OF_A_RADIUS = 0.9


def adjusted(pvalues: Floats, method: str) -> Floats:
    """Adjust a family of p-values. NaN is no test, so it does not count."""
    from statsmodels.stats.multitest import multipletests

    result, tested = np.full(np.shape(pvalues), np.nan), ~np.isnan(pvalues)
    if tested.any():
        with np.errstate(divide="ignore"):
            result[tested] = multipletests(pvalues[tested], method=method)[1]
    return result


def cauchy_terms(pvalues: Floats) -> Floats:
    """Return tan(π(½ − p)), in a form that is accurate near 0 and finite at 1."""
    return 1 / np.tan(np.pi * np.clip(pvalues, LEAST_PVALUE, 1 - 1e-8))


def cauchy_combination(pvalues: Floats) -> Floats:
    """Combine p-values along axis 0 with equal weights, leaving out NaN. They may be dependent."""
    with np.errstate(invalid="ignore"):
        mean = np.nansum(cauchy_terms(pvalues), axis=0) / (~np.isnan(pvalues)).sum(axis=0)
    return np.arctan2(1, mean) / np.pi


def truncated(pvalues: Floats) -> Floats:
    """Round p-values above ½ down to a tenth, so that one near 1 cannot cancel the others."""
    return np.where(pvalues > 0.5, np.minimum(np.floor(10 * pvalues), 9) / 10, pvalues)


def whole_curve_pvalue(pvalues: Floats, varies: Flags) -> Floats:
    """Combine curves of p-values, along the last axis, over the radii at which the statistic `varies` under its null.

    P-values near 1 are capped, so that they cannot cancel the others. A curve that varies nowhere keeps its 1 or NaN.
    """
    combined = cauchy_combination(np.where(varies, np.minimum(pvalues, _MOST_OF_A_RADIUS), np.nan).T).T
    return np.where(varies.any(axis=-1), combined, pvalues[..., 0])
