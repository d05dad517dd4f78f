"""Functional analysis of variance between groups of subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._core.arrays import Floats, Ints
from .._core.draws import shuffled_classes
from .._core.tasks import Spread, Streams, batches
from .._inference.envelope import global_envelope
from .._inference.monte_carlo import count_tails, pvalue_from
from .design import basis_of, dummies, orthonormal
from .sample import Sample

TOO_FEW = "too few subjects with enough cells (two groups of two are the least, and more with covariates)"


@dataclass(frozen=True)
class Fanova:
    """The settings of a call, with each subject's group and covariates."""

    groups: Ints
    n_groups: int
    covariates: Floats
    method: str
    test: str
    aggregation: str
    permute: bool
    n_perms: int
    alpha: float

    def __call__(self, sample: Sample, streams: Streams, spread: Spread) -> dict[str, Any]:
        """Test one pair. What cannot be computed is left out, and `reason` says why."""
        levels, codes, sizes = np.unique(self.groups[sample.subjects], return_inverse=True, return_counts=True)
        if (sizes >= 2).sum() < 2 or (self.test == "variances" and sizes.min() < 2):
            return {"reason": TOO_FEW}
        nuisance = basis_of(self.covariates[sample.subjects])[0]
        design = basis_of(np.column_stack([nuisance, dummies(codes, np.arange(1, len(levels)))]))[0]
        if len(codes) < design.shape[1] + 2:
            return {"reason": TOO_FEW}
        if design.shape[1] < nuisance.shape[1] + len(levels) - 1:
            return {"reason": "the covariates determine the group among the subjects with enough cells"}
        if self.method != "multivariate":
            sample = sample.averaged(self.aggregation)
        defined = np.isfinite(sample.values).all(axis=0)
        values = sample.values[:, defined]
        floor = 1e-22 * (values**2).sum(axis=0)  # sums of squares below this are rounding
        if self.test == "variances":
            values = np.abs(_residuals(values, np.repeat(design, sample.n_images, axis=0)))
        sample = replace(sample, values=values)

        # These rows turn subjects' curves into group means at the mean covariates.
        averages = np.linalg.pinv(np.column_stack([dummies(codes, np.arange(len(levels))), nuisance]))[: len(levels)]
        curves = sample.means("mean")
        overall = np.tile(curves.mean(axis=0), (len(levels), 1))
        result: dict[str, Any] = {"observed": averages @ curves, "expected": overall}
        if self.method == "graphical":
            result |= self._graphical(_residuals(curves, nuisance), averages, overall, floor, streams)
        else:
            result |= self._f_test(sample, design, nuisance.shape[1], floor, streams)
        for name in result.keys() & {"observed", "expected", "lower", "upper", "pointwise"}:
            whole = np.full((self.n_groups, defined.size), np.nan)
            whole[np.ix_(levels, defined)] = result[name]
            result[name] = whole[levels[0]] if name == "pointwise" else whole
        return result

    def _orders(self, n_subjects: int, streams: Streams) -> Iterator[Ints]:
        rng = streams.generator("subjects")
        for some in batches(self.n_perms, 500):
            yield shuffled_classes(np.arange(n_subjects), -1, len(some), rng)

    def _f_test(
        self, sample: Sample, design: Floats, n_nuisance: int, floor: Floats, streams: Streams
    ) -> dict[str, Any]:
        curves, roots = sample.means("mean"), np.sqrt(sample.n_images)
        n_subjects, q, by_image = len(curves), design.shape[1] - n_nuisance, self.method == "multivariate"
        errors = sample.values - np.repeat(curves, sample.n_images, axis=0) if by_image else _residuals(curves, design)
        freedom = len(errors) - (n_subjects if by_image else 1 + design.shape[1])
        within = (errors**2).sum(axis=0)
        varies = within > floor
        if not freedom or not varies.any():
            return {"reason": "no subject has two images with enough cells" if not freedom else "no radius varies"}
        # Radii are scaled to a residual sum of squares of 1, and subjects weighted by their images.
        errors, rest = errors[:, varies] / np.sqrt(within[varies]), curves[:, varies] / np.sqrt(within[varies])
        rest = (rest - rest[0]) * roots[:, None]
        for column in orthonormal([roots, *(roots * design.T[:n_nuisance])]):
            rest -= np.outer(column, column @ rest)
        total = (rest**2).sum(axis=0)

        def ratios(orders: Ints) -> Floats:
            """Compute the pointwise F with the rows of the design shuffled, which is Freedman and Lane's scheme."""
            basis = orthonormal([roots, *(column[orders] * roots for column in design.T)])[1:]
            between = sum((column @ rest) ** 2 for column in basis[n_nuisance:])
            reduced = total - sum((column @ rest) ** 2 for column in basis[:n_nuisance])
            # Shuffled covariates soak up some of the residuals, which the unshuffled ones do not.
            scale = reduced / np.maximum(total, 1e-300) + (total == 0) if by_image else reduced - between
            return between * (freedom / q / np.maximum(scale, 1e-300))

        pointwise = np.full(len(varies), np.nan)
        pointwise[varies] = ratios(np.arange(n_subjects)[None])[0]
        statistic = pointwise[varies].mean()
        pvalue = asymptotic = _chi_square_pvalue(statistic, errors, q, freedom)
        if self.permute or by_image or self.covariates.shape[1]:
            with np.errstate(over="ignore"):
                tails = [
                    count_tails(statistic, ratios(orders).mean(axis=1))[0]
                    for orders in self._orders(n_subjects, streams)
                ]
            pvalue = float(pvalue_from(np.sum(tails), self.n_perms))
        reason = "too few subjects for the asymptotic law (three more than groups)" if np.isnan(pvalue) else ""
        return {
            "statistic": statistic,
            "pvalue": pvalue,
            "pvalue_asymptotic": asymptotic,
            "pointwise": pointwise,
            "reason": reason,
        }

    def _graphical(
        self, rest: Floats, averages: Floats, overall: Floats, floor: Floats, streams: Streams
    ) -> dict[str, Any]:
        rest = rest * ((rest**2).sum(axis=0) > floor)
        if not rest.any():
            return {"reason": "no radius varies"}
        orders = np.vstack([np.arange(len(rest)), *self._orders(len(rest), streams)])
        # Of two groups, each mean mirrors the other, so one of them gives all ranks.
        mirrored = len(averages) == 2
        band = global_envelope(
            np.vstack([rest.T @ row[orders].T for row in averages[: 1 if mirrored else None]]), self.alpha
        )
        lower, upper = band.lower.reshape(-1, rest.shape[1]), band.upper.reshape(-1, rest.shape[1])
        if mirrored:
            sizes = np.linalg.lstsq(averages.T, np.ones(len(rest)), rcond=None)[0]
            lower, upper = (
                np.vstack([lower, -sizes[0] / sizes[1] * upper]),
                np.vstack([upper, -sizes[0] / sizes[1] * lower]),
            )
        return {"statistic": band.rank, "pvalue": band.pvalue, "lower": overall + lower, "upper": overall + upper}


def _residuals(values: Floats, design: Floats) -> Floats:
    basis, centred = basis_of(design)[0], values - values.mean(axis=0)
    return centred - basis @ (basis.T @ centred)


def _chi_square_pvalue(statistic: float, errors: Floats, q: int, freedom: int) -> float:
    """Approximate the mean of correlated F ratios by a scaled χ² law. The columns of `errors` have length 1."""
    if freedom <= 2:
        return np.nan
    dependence, mean = ((errors.T @ errors) ** 2).mean(), freedom / (freedom - 2)
    return float(special.chdtrc(q * mean**2 / dependence, statistic * q * mean / dependence))
