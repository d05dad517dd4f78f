"""The two models that statsmodels fits: a random intercept for each subject, and the Poisson GEE of counts."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from .._core.arrays import Floats, Ints
from .design import basis_of
from .sample import Sample

CORRELATIONS = ("exchangeable", "independence", "unstructured")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence statsmodels, whose fits are judged here by their results."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def random_intercept(sample: Sample, design: Floats) -> dict[str, Any]:
    """Regress the mean of each image's curve on its subject's row of `design`."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    design, n_images = design[sample.subjects], sample.n_images
    freedom = len(design) - design.shape[1] - 1
    if freedom < 2 or not basis_of(design)[1].all():
        return {"reason": "too few subjects with enough cells to estimate every term"}
    curves = sample.values[:, np.isfinite(sample.values).all(axis=0)]
    y = curves.mean(axis=1) if curves.size else np.zeros(len(curves))
    if not y.std() > 1e-11 * np.abs(y).max():
        return {"reason": "the curves' mean does not vary"}
    units = y.std() / design.std(axis=0)
    y, x = (
        (y - y.mean()) / y.std(),
        np.column_stack([np.ones(len(design)), (design - design.mean(axis=0)) / design.std(axis=0)]),
    )
    means = np.add.reduceat(y, sample.starts) / n_images
    weights = np.ones(len(x))
    # Without variation within subjects the model is a plain regression on their means.
    if ((y - np.repeat(means, n_images)) ** 2).sum() > 1e-12:
        with _quietly():
            fit = MixedLM(y, np.repeat(x, n_images, axis=0), sample.subject_of).fit(
                method="powell", xtol=1e-4, ftol=1e-8
            )
        if not fit.converged:
            return {"reason": "the fit did not converge"}
        weights = 1 / (np.asarray(fit.cov_re).item() + fit.scale / n_images)
    # The Hessian that statsmodels inverts fails when the subjects' variance is 0; these standard errors do not.
    covariance = np.linalg.inv((x.T * weights) @ x)
    coef = covariance @ (x.T @ (weights * means))
    residual = ((means - x @ coef) ** 2).sum() / freedom
    if residual < 1e-20:
        return {"reason": "the terms fit the subjects exactly"}
    se = np.sqrt(np.diag(covariance) * (residual if (weights == 1).all() else 1))
    return {
        "coef": coef[1:] * units,
        "se": se[1:] * units,
        "pvalue": 2 * special.stdtr(freedom, -np.abs(coef / se))[1:],
    }


def poisson_gee(counts: Ints, design: Floats, areas: Floats, correlation: str) -> dict[str, Any]:
    """Fit counts, shaped (subject, row), on `design`, shaped (subject, row, term). Empty if it does not converge."""
    from statsmodels.genmod import cov_struct, families
    from statsmodels.genmod.generalized_estimating_equations import GEE

    subject, row = np.indices(counts.shape).reshape(2, -1)
    structure = getattr(cov_struct, "Independence" if counts.shape[1] == 1 else correlation.capitalize())()
    x, offset = design.reshape(counts.size, -1), np.log(areas)[subject]
    units = np.abs(x).max(axis=0)
    with _quietly():
        model = GEE(counts.ravel(), x / units, subject, row, families.Poisson(), structure, offset=offset)
        try:
            fit = model.fit(scale="X2", maxiter=200, ctol=1e-9)
        except (np.linalg.LinAlgError, ValueError):
            return {}
        # A rate that runs off to 0, as for a level with no cells, stops the iteration without a finite estimate.
        if fit is None or not fit.converged or not fit.fittedvalues.min() > 1e-6:
            return {}
        coef, naive, robust = (fit.params / units, *(fit.standard_errors(kind) / units for kind in ("naive", "robust")))
    return {
        "coef": coef,
        "naive_se": naive,
        "robust_se": robust,
        "pvalue": 2 * special.ndtr(-np.abs(coef / robust)),
        "scale": fit.scale,
    }
