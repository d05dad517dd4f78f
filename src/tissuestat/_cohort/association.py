"""One regression a radius on the subjects' statistic, and SPOT's omnibus p-value over the radii."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core import Flags, Floats, Ints, Spread, Streams, batches, shuffled_classes
from .._inference import cauchy_combination, count_tails, pvalue_from, truncated
from .design import basis_of
from .newton import Fits, fit_many
from .sample import Sample

# An ensemble has no one coefficient; that of its mean weights is reported.
_MEAN_OF_ENSEMBLE = {"ensemble": "mean", "resample": "mean", "combo": "diggle"}


def least_subjects(n_covariates: int) -> int:
    """Count the subjects below which nothing is fitted."""
    return n_covariates + 4


@dataclass(frozen=True)
class AssociationResult:
    """One pair's test. Arrays are by radius. What could not be computed is NaN, and `reason` says why."""

    reason: str = ""
    omnibus: float = np.nan
    asymptotic: float = np.nan
    coef: Floats | float = np.nan
    se: Floats | float = np.nan
    robust_se: Floats | float = np.nan
    pvalue: Floats | float = np.nan
    effect_size: Floats | float = np.nan
    effect_lower: Floats | float = np.nan
    effect_upper: Floats | float = np.nan
    sd: Floats | float = np.nan  # of the subjects' values
    n_subjects: Ints | int = 0
    n_fits: int = 0
    n_failed: int = 0


@dataclass(frozen=True)
class Association:
    """The settings of a call, with each subject's outcome and covariates."""

    model: str
    outcome: Floats
    event: Floats
    covariates: Floats
    aggregation: str
    n_ensemble: int
    n_bootstrap: int
    n_perms: int  # 0 for none

    def __call__(self, sample: Sample, streams: Streams, spread: Spread) -> AssociationResult:
        """Test one pair."""
        subjects, least = sample.subjects, least_subjects(self.covariates.shape[1])
        if len(subjects) < least:
            return AssociationResult(f"fewer than {least} subjects with enough cells")
        if not self.event[subjects].any() or not np.ptp(self.outcome[subjects]):
            return AssociationResult("no events, or one outcome only, among the subjects with enough cells")
        curves = sample.means(_MEAN_OF_ENSEMBLE.get(self.aggregation, self.aggregation))
        n_known = np.isfinite(curves).sum(axis=0)
        used = (5 * (np.abs(curves) > 0).sum(axis=0) >= len(subjects)) & (n_known >= least)
        curves = np.where(used, curves, np.nan)

        fits = self._fit(curves[None], subjects, robust=True)
        tried = self._pvalues(fits, subjects)
        pvalue = tried[0]
        if self.aggregation in _MEAN_OF_ENSEMBLE:
            tried = self._ensemble(sample, used, streams, spread)
            pvalue = cauchy_combination(truncated(tried))
        ends = np.full((2, len(used)), np.nan)
        if self.n_bootstrap:
            ends = np.where(np.isnan(fits.coef), np.nan, self._intervals(curves, subjects, streams, spread))
        omnibus = asymptotic = float(cauchy_combination(pvalue))
        reason = ""
        if np.isnan(asymptotic):
            reason = "no radius has a fit" if used.any() else "the statistic is 0 for over four fifths of the subjects"
        elif self.n_perms:
            omnibus = self._permuted(asymptotic, curves, subjects, streams, spread)
        return AssociationResult(
            reason=reason,
            omnibus=omnibus,
            asymptotic=asymptotic,
            coef=fits.coef[0],
            se=fits.se[0],
            robust_se=fits.robust_se[0],
            pvalue=pvalue,
            effect_size=_effect_size(fits)[0],
            effect_lower=ends[0],
            effect_upper=ends[1],
            sd=np.ma.masked_invalid(curves).std(axis=0, ddof=1).filled(np.nan),
            n_subjects=n_known,
            n_fits=tried[:, used].size,
            n_failed=int(np.isnan(tried[:, used]).sum()),
        )

    def _fit(self, x: Floats, subjects: Ints, robust: bool = False) -> Fits:
        covariates = basis_of(self.covariates[subjects])[0]
        return fit_many(self.model, x, covariates, self.outcome[subjects], self.event[subjects], robust)

    def _pvalues(self, fits: Fits, subjects: Ints) -> Floats:
        tail = -np.abs(fits.coef / fits.se)
        if self.model != "linear":
            return 2 * special.ndtr(tail)
        n_covariates = basis_of(self.covariates[subjects])[0].shape[1]
        return 2 * special.stdtr(fits.n_subjects - n_covariates - 2, tail)

    def _ensemble(self, sample: Sample, used: Flags, streams: Streams, spread: Spread) -> Floats:
        """Return the p-values of random weightings, by replicate and radius."""

        def run(some: range) -> Floats:
            means = sample.replicates(self.aggregation, len(some), streams.generator("weights", some.start))
            means[..., ~used] = np.nan
            return self._pvalues(self._fit(means, sample.subjects), sample.subjects)

        return np.vstack(spread(run, batches(self.n_ensemble, 50), share=0.8))

    def _permuted(self, omnibus: float, curves: Floats, subjects: Ints, streams: Streams, spread: Spread) -> float:
        """Rank the omnibus p-value among those with the curves' residuals from the covariates shuffled."""
        fitted = np.zeros_like(curves)
        if self.covariates.shape[1]:
            design = np.column_stack([np.ones(len(subjects)), basis_of(self.covariates[subjects])[0]])
            for radius, known in enumerate(np.isfinite(curves).T):
                if known.any():
                    fitted[:, radius] = design @ np.linalg.lstsq(design[known], curves[known, radius], rcond=None)[0]
        residuals = curves - fitted

        def run(some: range) -> Floats:
            rng = streams.generator("subjects", some.start)
            orders = shuffled_classes(np.arange(len(subjects)), -1, len(some), rng)
            return cauchy_combination(self._pvalues(self._fit(fitted + residuals[orders], subjects), subjects).T)

        # A shuffle without any fit has separated the outcome, so it counts as extreme.
        draws = np.nan_to_num(np.concatenate(spread(run, batches(self.n_perms, 100), share=0.8)))
        # Equal fits in another order agree only as far as the solver converges.
        _, n_at_most = count_tails(omnibus * (1 + 1e-6), draws)
        return float(pvalue_from(n_at_most, self.n_perms))

    def _intervals(self, curves: Floats, subjects: Ints, streams: Streams, spread: Spread) -> Floats:
        """Bootstrap the subjects for 95% percentile intervals of the effect size."""

        def run(some: range) -> list[Floats]:
            draws = streams.generator("bootstrap", some.start).integers(len(subjects), size=(len(some), len(subjects)))
            return [_effect_size(self._fit(curves[None, rows], subjects[rows], robust=True))[0] for rows in draws]

        effects = np.vstack(spread(run, batches(self.n_bootstrap, 50)))
        # An interval from the few resamples that happened to fit would mislead.
        enough = np.isnan(effects).mean(axis=0) <= 0.5
        ends = np.full((2, effects.shape[1]), np.nan)
        if enough.any():
            ends[:, enough] = np.nanquantile(effects[:, enough], [0.025, 0.975], axis=0)
        return ends


def _effect_size(fits: Fits) -> Floats:
    """Compute the robust effect size index."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sign(fits.coef) * np.sqrt(np.maximum((fits.coef / fits.robust_se) ** 2 - 1, 0) / fits.n_subjects)
