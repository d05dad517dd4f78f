"""Functional analysis of variance between groups of subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import Flags, Floats, Ints, Spread, Streams, batches, shuffled_classes
from .._inference import count_tails, global_envelope, pvalue_from
from .design import basis_of, dummies, residuals
from .f_ratio import FRatio
from .sample import Sample

_TOO_FEW = "too few subjects with enough cells (two groups of two are the least, and more with covariates)"


@dataclass(frozen=True)
class FanovaResult:
    """One pair's test. What could not be computed is NaN, and `reason` says why."""

    reason: str = ""
    statistic: float = np.nan
    pvalue: float = np.nan
    pvalue_asymptotic: float = np.nan
    # By radius:
    tested: Flags | bool = False
    pointwise: Floats | float = np.nan
    # By group and radius:
    observed: Floats | float = np.nan
    expected: Floats | float = np.nan
    lower: Floats | float = np.nan
    upper: Floats | float = np.nan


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

    def __call__(self, sample: Sample, streams: Streams, spread: Spread) -> FanovaResult:
        """Test one pair, at the radii where all its curves are defined."""
        levels, codes, sizes = np.unique(self.groups[sample.subjects], return_inverse=True, return_counts=True)
        if (sizes >= 2).sum() < 2 or (self.test == "variances" and sizes.min() < 2):
            return FanovaResult(_TOO_FEW)
        nuisance = basis_of(self.covariates[sample.subjects])[0]
        design = basis_of(np.column_stack([nuisance, dummies(codes, np.arange(1, len(levels)))]))[0]
        if len(codes) < design.shape[1] + 2:
            return FanovaResult(_TOO_FEW)
        if design.shape[1] < nuisance.shape[1] + len(levels) - 1:
            return FanovaResult("the covariates determine the group among the subjects with enough cells")
        if self.method != "multivariate":
            sample = sample.averaged(self.aggregation)
        defined = np.logical_and.reduce(np.isfinite(sample.values))
        sample = tested = replace(sample, values=sample.values[:, defined])
        rounding = 1e-22 * (sample.values**2).sum(axis=0)  # of a sum of squares
        if self.test == "variances":
            deviations = np.abs(residuals(sample.values, np.repeat(design, sample.n_images, axis=0)))
            tested = replace(sample, values=deviations)

        # These rows turn subjects' curves into group means at the mean covariates.
        averages = np.linalg.pinv(np.column_stack([dummies(codes, np.arange(len(levels))), nuisance]))[: len(levels)]
        curves = tested.means("mean")
        overall = np.tile(curves.mean(axis=0), (len(levels), 1))
        if self.method == "graphical":
            found = self._graphical(residuals(curves, nuisance), averages, rounding, streams)
        else:
            ratio = FRatio(tested, design, nuisance.shape[1], self.method == "multivariate")
            found = self._f_test(ratio, sample, rounding, streams)

        def in_place(by_group: Floats) -> Floats:
            whole = np.full((self.n_groups, len(defined)), np.nan)
            whole[np.ix_(levels, defined)] = by_group
            return whole

        pointwise, used = np.full(len(defined), np.nan), np.zeros_like(defined)
        pointwise[defined], used[defined] = found.pointwise, found.tested
        return replace(
            found,
            tested=used,
            pointwise=pointwise,
            observed=in_place(averages @ curves),
            expected=in_place(overall),
            lower=in_place(overall + found.lower),
            upper=in_place(overall + found.upper),
        )

    def _orders(self, n_subjects: int, streams: Streams, batch: int = 500) -> Iterator[Ints]:
        rng = streams.generator("subjects")
        for some in batches(self.n_perms, batch):
            yield shuffled_classes(np.arange(n_subjects), -1, len(some), rng)

    def _f_test(self, ratio: FRatio, raw: Sample, rounding: Floats, streams: Streams) -> FanovaResult:
        """Test the mean of the pointwise F. `raw` holds the curves before any deviations were taken."""
        if not ratio.freedom:
            return FanovaResult("no subject has two images with enough cells")
        varies = (ratio.errors() ** 2).sum(axis=0) > rounding
        if not varies.any():
            return FanovaResult("no radius varies")
        ratio = replace(ratio, sample=replace(ratio.sample, values=ratio.sample.values[:, varies]))
        unexplained, n_subjects = ratio.unexplained(), len(ratio.design)
        pointwise = np.full(len(varies), np.nan)
        pointwise[varies] = ratio.of_means(unexplained, np.arange(n_subjects)[None])[0]
        statistic = float(pointwise[varies].mean())
        pvalue = asymptotic = ratio.asymptotic_pvalue(statistic)

        if self.permute or ratio.by_image or self.covariates.shape[1]:
            shuffled, batch = partial(ratio.of_means, unexplained), 500
            if self.test == "variances":
                before = replace(ratio, sample=replace(raw, values=raw.values[:, varies]))
                shuffled, batch = partial(before.of_deviations), 1 + 100_000 // raw.values.size
            with np.errstate(over="ignore"):
                draws = [shuffled(orders).mean(axis=1) for orders in self._orders(n_subjects, streams, batch)]
            n_at_least, _ = count_tails(statistic, np.concatenate(draws))
            pvalue = float(pvalue_from(n_at_least, self.n_perms))
        reason = "too few subjects for the asymptotic law (three more than groups)" if np.isnan(pvalue) else ""
        return FanovaResult(reason, statistic, pvalue, asymptotic, varies, pointwise)

    def _graphical(self, rest: Floats, averages: Floats, rounding: Floats, streams: Streams) -> FanovaResult:
        """Put a global envelope around the groups' means of `rest`."""
        varies = (rest**2).sum(axis=0) > rounding
        if not varies.any():
            return FanovaResult("no radius varies")
        rest = np.where(varies, rest, 0)
        orders = np.vstack([np.arange(len(rest)), *self._orders(len(rest), streams)])
        # Of two groups, each mean mirrors the other, so one of them gives all ranks.
        mirrored = len(averages) == 2
        ranked = averages[:1] if mirrored else averages
        band = global_envelope(np.vstack([rest.T @ row[orders].T for row in ranked]), self.alpha)
        lower, upper = band.lower.reshape(-1, rest.shape[1]), band.upper.reshape(-1, rest.shape[1])
        if mirrored:
            sizes = np.linalg.lstsq(averages.T, np.ones(len(rest)), rcond=None)[0]
            mirror = -sizes[0] / sizes[1]
            lower, upper = np.vstack([lower, mirror * upper]), np.vstack([upper, mirror * lower])
        return FanovaResult(statistic=band.rank, pvalue=band.pvalue, tested=varies, lower=lower, upper=upper)
