"""Weighted regressions of many pairs at once, with errors that hold in small cohorts.

Arrays are shaped (pair, subject, visit), and designs have a last axis of terms. A subject has one visit, or one for
each group in a paired design. A weight of 0 marks a value that is missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core import Flags, Floats

_MOST_STEPS = 100
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimates:
    """Coefficients by pair and term, each with its t law. `se` is NaN where the data give none."""

    coef: Floats
    se: Floats
    freedom: Floats
    skewness: Floats  # of the coefficient; 0 where it is not allowed for

    def _se_toward(self, side: Floats | int) -> Floats:
        """Return the error above (1) or below (-1) the coefficient.

        A sample that lacks the rare large values has both a low mean and a low variance, so a t interval is too short
        on the side of the long tail. That side is lengthened by the first term of Edgeworth's series at 95%.
        Such a sample may even be skewed the other way, so the other side is lengthened by half as much.
        """
        quantile = special.stdtrit(self.freedom, 0.975)
        toward = side * self.skewness
        return self.se * (1 + np.maximum(toward, -toward / 2) * (2 * 1.96**2 + 1) / 6 / quantile)

    @property
    def pvalue(self) -> Floats:
        return 2 * special.stdtr(self.freedom, -np.abs(self.coef / self._se_toward(-np.sign(self.coef))))

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """The ends of the 95% interval."""
        quantile = special.stdtrit(self.freedom, 0.975)
        return self.coef - quantile * self._se_toward(-1), self.coef + quantile * self._se_toward(1)

    @property
    def endless(self) -> Flags:
        """Tell which coefficients, if they are log ratios, are on their way to infinity."""
        return np.abs(self.coef) > 15

    def first(self, n_terms: int) -> "Estimates":
        return Estimates(*(field[:, :n_terms] for field in (self.coef, self.se, self.freedom, self.skewness)))


@dataclass(frozen=True)
class _LeastSquares:
    """A solved problem. Rows are scaled by the roots of their weights."""

    design: Floats
    levers: Floats  # how each coefficient moves with each row: the transposed pseudo-inverse of `design`
    coef: Floats
    residuals: Floats

    @property
    def estimable(self) -> Flags:
        """Tell which terms the others do not span."""
        return np.abs((self.levers * self.design).sum(axis=(1, 2)) - 1) < 1e-6


def plain_regression(values: Floats, present: Flags, design: Floats, paired: bool = False) -> Estimates:
    """Fit by ordinary least squares, with the classical errors. `design` has no intercept."""
    values, unit = _in_own_unit(values, present)
    fit = _least_squares(values, present.astype(float), _with_intercept(design, paired), paired)
    n_parameters = np.rint((fit.levers * fit.design).sum(axis=(1, 2, 3)))
    if paired:
        n_parameters += present.any(axis=2).sum(axis=1)
    freedom = present.sum(axis=(1, 2)) - n_parameters
    freedom = np.where(freedom > 0, freedom, np.nan)[:, None]
    variance = (fit.residuals**2).sum(axis=(1, 2))[:, None] / freedom * (fit.levers**2).sum(axis=(1, 2))
    freedom = np.broadcast_to(freedom, variance.shape)
    return _estimates(fit, variance, freedom, np.zeros_like(variance), unit).first(design.shape[-1])


def robust_regression(values: Floats, weights: Floats, design: Floats, log: bool, paired: bool = False) -> Estimates:
    """Fit weighted means, with errors that need neither equal variances nor the right weights.

    With `log`, the link is the logarithm and the working variance is Poisson's. `design` has no intercept; a `paired`
    fit has one for each subject.
    """
    values, unit = _in_own_unit(values, weights > 0)
    full = _with_intercept(design, paired)
    if log:
        fit, unit = _quasi_poisson(values, weights, full, paired), np.ones_like(unit)
    else:
        fit = _least_squares(values, weights, full, paired)
    variance, freedom, skewness = _sandwich(fit)
    if not paired:
        # Between groups the two tails largely cancel, and the degrees of freedom already err on the safe side.
        skewness = np.zeros_like(skewness)
    return _estimates(fit, variance, freedom, skewness, unit).first(design.shape[-1])


def _in_own_unit(values: Floats, present: Flags) -> tuple[Floats, Floats]:
    """Divide each pair's values by the largest, so that one threshold of rounding serves all pairs."""
    values = np.where(present, values, 0.0)
    unit = np.abs(values).max(axis=(1, 2), keepdims=True)
    unit[unit == 0] = 1
    return values / unit, unit[:, 0]


def _with_intercept(design: Floats, paired: bool) -> Floats:
    return design if paired else np.concatenate([design, np.ones((*design.shape[:-1], 1))], axis=-1)


def _estimates(fit: _LeastSquares, variance: Floats, freedom: Floats, skewness: Floats, unit: Floats) -> Estimates:
    se = np.sqrt(variance)
    known = fit.estimable & (se > _ROUNDING)
    coef = np.where(fit.estimable, fit.coef * unit, np.nan)
    return Estimates(coef, np.where(known, se * unit, np.nan), freedom, skewness)


def _least_squares(values: Floats, weights: Floats, design: Floats, paired: bool) -> _LeastSquares:
    if paired:
        # Taking out each subject's means is the same as giving each an intercept.
        shares = weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
        values = values - (shares * values).sum(axis=2, keepdims=True)
        design = design - (shares[..., None] * design).sum(axis=2, keepdims=True)
        design = np.where(np.abs(design) > 1e-13, design, 0.0)
    roots = np.sqrt(weights)
    values, design = values * roots, design * roots[..., None]
    inverse = np.linalg.pinv(design.reshape(len(design), -1, design.shape[-1]), _ROUNDING)
    levers = inverse.swapaxes(1, 2).reshape(design.shape)
    coef = np.einsum("psvk,psv->pk", levers, values)
    return _LeastSquares(design, levers, coef, values - np.einsum("psvk,pk->psv", design, coef))


def _quasi_poisson(values: Floats, weights: Floats, design: Floats, paired: bool) -> _LeastSquares:
    """Reweight least squares until the fitted means settle. A mean of zeros settles near 0."""
    design = np.broadcast_to(design, (*values.shape, design.shape[-1]))
    # Values that share an intercept and are all 0 say nothing about a ratio.
    informative = (values > 0).any(axis=2 if paired else (1, 2), keepdims=True)
    weights = weights * informative

    def step(rows: Flags) -> tuple[_LeastSquares, Floats]:
        working, working_weights = np.log(means[rows]) + values[rows] / means[rows] - 1, weights[rows] * means[rows]
        fit = _least_squares(working, working_weights, design[rows], paired)
        linear = working - fit.residuals / np.sqrt(np.where(working_weights > 0, working_weights, 1))
        return fit, np.where(working_weights > 0, np.exp(np.clip(linear, -40, 5)), 1)

    means, moving = values + 0.1, np.ones(len(values), bool)
    for _ in range(_MOST_STEPS):
        updated = step(moving)[1]
        change = np.abs(updated - means[moving]).max(axis=(1, 2))
        means[moving] = updated
        moving[moving] = change > 1e-11
        if not moving.any():
            break
    weights[moving] = 0  # no convergence, so no estimate
    return step(np.ones(len(values), bool))[0]


def _sandwich(fit: _LeastSquares) -> tuple[Floats, Floats, Floats]:
    """Return each term's bias-reduced sandwich variance, its degrees of freedom (Bell and McCaffrey), and its skewness.

    A fit shrinks a subject's residuals e by I − H, where H is its block of the hat matrix. With the levers l and
    g = (I − H)^(−1/2) l, the variance Σ (g·e)² is therefore unbiased if the weights are right; with one visit it is
    HC2. It is a quadratic form in the errors, with a matrix Ω, and Satterthwaite's χ² law for it has
    tr(Ω)² / tr(Ω²) degrees of freedom. Here Ω = diag(g·g) − U C Uᵀ, where C is the inverse information and the rows
    of U are the subjects' Xᵀg.
    """
    hat = fit.design @ fit.levers.swapaxes(2, 3)
    shrinkage, axes = np.linalg.eigh(np.eye(hat.shape[-1]) - hat)
    stretch = np.where(shrinkage > 1e-7, 1 / np.sqrt(np.maximum(shrinkage, 1e-7)), 0)
    levers = axes @ (stretch[..., None] * (axes.swapaxes(2, 3) @ fit.levers))
    influences = np.einsum("psvt,psv->pst", levers, fit.residuals)
    variance = (influences**2).sum(axis=1)
    skewness = (influences**3).sum(axis=1) / np.maximum(variance, _ROUNDING**2) ** 1.5

    covariance = np.einsum("psvk,psvl->pkl", fit.levers, fit.levers)
    lengths = (levers**2).sum(axis=2).swapaxes(1, 2)  # g·g by pair, term and subject
    projected = np.einsum("psvk,psvt->ptsk", fit.design, levers)  # U
    weighted = projected @ covariance[:, None]  # U C
    own = (weighted * projected).sum(axis=3)  # the diagonal of U C Uᵀ
    small = weighted.swapaxes(2, 3) @ projected  # C UᵀU, whose powers have the traces of those of U C Uᵀ
    trace = (lengths - own).sum(axis=2)
    trace_of_square = (lengths * (lengths - 2 * own)).sum(axis=2) + (small * small.swapaxes(2, 3)).sum(axis=(2, 3))
    # If a term rests on one subject, that subject has no residual, and the trace falls short of the true variance.
    complete = (trace > (1 - 1e-5) * np.diagonal(covariance, axis1=1, axis2=2)) & (trace_of_square > 0)
    return np.where(complete, variance, np.nan), trace**2 / np.where(complete, trace_of_square, np.nan), skewness


def weighted_means(values: Floats, weights: Floats, log: bool) -> tuple[Floats, Floats, Floats]:
    """Average along axis 1, leaving out NaN. Also return the 95% interval, as `robust_regression` would give it."""
    weights = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
        mean = (shares * np.nan_to_num(values)).sum(axis=1)
        lengths = shares / (1 - shares)
        se = np.sqrt((lengths * shares * np.nan_to_num(values - mean[:, None]) ** 2).sum(axis=1))
        freedom = 1 / ((lengths**2 * (1 - 2 * shares)).sum(axis=1) + (lengths * shares).sum(axis=1) ** 2)
        half = special.stdtrit(freedom, 0.975) * se
        if log:
            return mean, mean * np.exp(-half / mean), mean * np.exp(half / mean)
    return mean, mean - half, mean + half
