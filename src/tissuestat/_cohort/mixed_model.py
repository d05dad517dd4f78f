"""A linear model of the images' mean values, with a random intercept for each subject."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .._core import Flags, Floats, Ints
from .design import basis_of
from .sample import Sample


@dataclass(frozen=True)
class MixedResult:
    """One pair's fit, by term. What could not be computed is NaN, and `reason` says why."""

    reason: str = ""
    coef: Floats | float = np.nan
    se: Floats | float = np.nan
    pvalue: Floats | float = np.nan
    tested: Flags | bool = False  # by radius


def random_intercept(sample: Sample, design: Floats) -> MixedResult:
    """Regress the mean of each image's curve on its subject's row of `design`."""
    design, n_images = design[sample.subjects], sample.n_images
    freedom = len(design) - design.shape[1] - 1
    if freedom < 2 or not basis_of(design)[1].all():
        return MixedResult("too few subjects with enough cells to estimate every term")
    tested = np.logical_and.reduce(np.isfinite(sample.values))
    if not tested.any():
        return MixedResult("no radius has a value in every image")
    y = sample.values[:, tested].mean(axis=1)
    if not y.std() > 1e-11 * np.abs(y).max():
        return MixedResult("the curves' mean does not vary")
    units = y.std() / design.std(axis=0)
    y = (y - y.mean()) / y.std()
    x = np.column_stack([np.ones(len(design)), (design - design.mean(axis=0)) / design.std(axis=0)])
    means = np.add.reduceat(y, sample.starts) / n_images
    within = float(((y - np.repeat(means, n_images)) ** 2).sum())

    if within > 1e-12:
        weights, n_errors = _reml_weights(x, means, n_images, within), len(y) - x.shape[1]
    else:
        # Without variation within subjects the model is a plain regression on their means.
        weights, n_errors = np.ones(len(x)), freedom
    coef, information, between = _weighted_fit(x, means, weights)
    if between < 1e-20:
        return MixedResult("the terms fit the subjects exactly")
    se = np.sqrt(np.diag(np.linalg.inv(information)) * (within + between) / n_errors)
    pvalue = 2 * special.stdtr(freedom, -np.abs(coef / se))
    return MixedResult("", coef[1:] * units, se[1:] * units, pvalue[1:], tested)


def _weighted_fit(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """Return the coefficients, the information, and the weighted sum of squared residuals."""
    information = (x.T * weights) @ x
    coef = np.linalg.solve(information, x.T @ (weights * y))
    return coef, information, float(weights @ (y - x @ coef) ** 2)


def _reml_weights(x: Floats, means: Floats, n_images: Ints, within: float) -> Floats:
    """Weigh each subject's mean by the inverse of its variance, in units of the variance within a subject.

    All terms belong to subjects, so the restricted likelihood depends on one number: the variance between subjects
    over that within. statsmodels fits the same model, but warns on the way, which no thread can silence safely.
    """

    def weights_at(log_ratio: float) -> Floats:
        return 1 / (np.exp(log_ratio) + 1 / n_images)

    def deviance(log_ratio: float) -> float:
        weights = weights_at(log_ratio)
        _, information, between = _weighted_fit(x, means, weights)
        n_errors = n_images.sum() - x.shape[1]
        return float(n_errors * np.log(within + between) - np.log(weights).sum() + np.linalg.slogdet(information)[1])

    # The deviance is flat for small ratios, so a coarse scan comes first.
    start = min(range(-18, 40, 3), key=deviance)
    return weights_at(optimize.minimize_scalar(deviance, bounds=(start - 3, start + 3), method="bounded").x)
