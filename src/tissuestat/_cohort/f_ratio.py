"""The pointwise F ratio between groups of curves, as observed and with the subjects shuffled."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core import Floats, Ints
from .design import orthonormal, residuals
from .sample import Sample

_TINY = 1e-300


@dataclass(frozen=True)
class FRatio:
    """A linear model of the subjects' mean curves, in which a subject weighs as much as it has images.

    `design` has a row for each subject; its first `n_nuisance` columns are covariates, and the others tell the groups
    apart. The error is the residual of that model or, with `by_image`, that of the images about their subject's mean.
    """

    sample: Sample
    design: Floats
    n_nuisance: int
    by_image: bool

    @property
    def n_contrasts(self) -> int:
        return self.design.shape[1] - self.n_nuisance

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the error."""
        n_fitted = len(self.design) if self.by_image else 1 + self.design.shape[1]
        return len(self.sample.values) - n_fitted

    def errors(self) -> Floats:
        """Return the residual curves."""
        means = self.sample.means("mean")
        if self.by_image:
            return self.sample.values - np.repeat(means, self.sample.n_images, axis=0)
        return residuals(means, self.design)

    def _basis(self, orders: Ints) -> list[Floats]:
        """Orthonormalise the weighted design with its rows in each order. Each column comes as (order, subject)."""
        roots = np.sqrt(self.sample.n_images)
        return orthonormal([roots, *(column[orders] * roots for column in self.design.T)])[1:]

    def unexplained(self) -> Floats:
        """Return what the covariates leave of the weighted curves, with each radius's error sum of squares as 1."""
        roots = np.sqrt(self.sample.n_images)
        curves = self.sample.means("mean") / np.sqrt((self.errors() ** 2).sum(axis=0))
        rest = (curves - curves[0]) * roots[:, None]
        for column in orthonormal([roots, *(roots * self.design.T[: self.n_nuisance])]):
            rest -= np.outer(column, column @ rest)
        return rest

    def of_means(self, unexplained: Floats, orders: Ints) -> Floats:
        """Compute F by order and radius.

        Shuffling the design against the covariates' residuals is Freedman and Lane's scheme. Each sum of squares
        is then a sum of squared projections, so all orders cost one matrix product for each column.
        """
        total = (unexplained**2).sum(axis=0)
        basis = self._basis(orders)
        between = sum((column @ unexplained) ** 2 for column in basis[self.n_nuisance :])
        reduced = total - sum((column @ unexplained) ** 2 for column in basis[: self.n_nuisance])
        error = reduced - between
        if self.by_image:
            # The error is 1 in any order. But shuffled covariates soak up residuals, so it shrinks in step.
            error = np.where(total > 0, reduced / np.maximum(total, _TINY), 1)
        return between * (self.freedom / self.n_contrasts / np.maximum(error, _TINY))

    def of_deviations(self, orders: Ints) -> Floats:
        """Compute F by order and radius for the absolute deviations from the fit, which is made anew in each order."""
        sample, sizes = self.sample, self.sample.n_images
        owner = np.repeat(np.arange(len(sizes)), sizes)
        values = residuals(sample.values, self.design[owner, : self.n_nuisance])
        basis = np.stack(self._basis(orders), axis=2)[:, owner] / np.sqrt(sizes)[owner, None]  # order × image × column
        deviations = np.abs(values - basis @ (basis.swapaxes(1, 2) @ values))
        deviations -= deviations.mean(axis=1, keepdims=True)
        explained = (basis.swapaxes(1, 2) @ deviations) ** 2
        fitted = explained.sum(axis=1)
        if self.by_image:
            fitted = (np.add.reduceat(deviations, sample.starts, axis=1) ** 2 / sizes[:, None]).sum(axis=1)
        error = (deviations**2).sum(axis=1) - fitted
        between = explained[:, self.n_nuisance :].sum(axis=1)
        return between * (self.freedom / self.n_contrasts / np.maximum(error, _TINY))

    def asymptotic_pvalue(self, statistic: float) -> float:
        """Approximate the mean of the correlated F ratios by a scaled χ² law."""
        if self.freedom <= 2:
            return np.nan
        errors = self.errors()
        errors = errors / np.sqrt((errors**2).sum(axis=0))
        dependence, mean = ((errors.T @ errors) ** 2).mean(), self.freedom / (self.freedom - 2)
        q = self.n_contrasts
        return float(special.chdtrc(q * mean**2 / dependence, statistic * q * mean / dependence))
