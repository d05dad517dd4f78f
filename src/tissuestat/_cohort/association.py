"""One regression a radius on the subjects' statistic, and SPOT's omnibus p-value over the radii."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._core.arrays import Floats, Ints
from .._core.draws import shuffled_classes
from .._core.tasks import Spread, Streams, batches
from .._inference.combine import cauchy_combination, truncated
from .._inference.monte_carlo import count_tails, pvalue_from
from .design import basis_of
from .newton import fit_many
from .sample import MEANS, Sample


def least_subjects(n_covariates: int) -> int:
    """Count the subjects below which nothing is fitted."""
    return n_covariates + 4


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

    def __call__(self, sample: Sample, streams: Streams, spread: Spread) -> dict[str, Any]:
        """Test one pair. What cannot be computed is left out, and `reason` says why."""
        subjects, least = sample.subjects, least_subjects(self.covariates.shape[1])
        if len(subjects) < least:
            return {"reason": f"fewer than {least} subjects with enough cells"}
        if not self.event[subjects].any() or not np.ptp(self.outcome[subjects]):
            return {"reason": "no events, or one outcome only, among the subjects with enough cells"}
        # An ensemble has no one coefficient; that of its mean weights is reported.
        curves = sample.means(
            self.aggregation if self.aggregation in MEANS else "diggle" if self.aggregation == "combo" else "mean"
        )
        n_known = np.isfinite(curves).sum(axis=0)
        used = (5 * (np.abs(curves) > 0).sum(axis=0) >= len(subjects)) & (n_known >= least)
        blank = np.where(used, 0, np.nan)
        curves = curves + blank
        fits = {name: column[0] for name, column in self._fit(curves[None], subjects, robust=True).items()}
        tried = fits["pvalue"][None]
        if self.aggregation not in MEANS:

            def replicates(some: range) -> Floats:
                means = sample.replicates(self.aggregation, len(some), streams.generator("weights", some.start))
                return self._fit(means + blank, subjects, robust=False)["pvalue"]

            tried = np.vstack(spread(replicates, batches(self.n_ensemble, 50), share=0.8))
            fits["pvalue"] = cauchy_combination(truncated(tried))
        if self.n_bootstrap:
            fits["effect_lower"], fits["effect_upper"] = (
                self._intervals(curves, subjects, streams, spread) + 0 * fits["coef"]
            )
        omnibus = asymptotic = float(cauchy_combination(fits["pvalue"]))
        if self.n_perms and not np.isnan(asymptotic):
            omnibus = self._permuted(asymptotic, curves, subjects, streams, spread)
        reason = "no radius has a fit" if used.any() else "the statistic is 0 for over four fifths of the subjects"
        counts = {"n_fits": tried[:, used].size, "n_failed": np.isnan(tried[:, used]).sum(), "n_known": n_known}
        verdict = {"omnibus": omnibus, "asymptotic": asymptotic, "reason": reason if np.isnan(omnibus) else ""}
        return fits | counts | verdict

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
            return cauchy_combination(self._fit(fitted + residuals[orders], subjects, robust=False)["pvalue"].T)

        # A shuffle without any fit has separated the outcome, so it counts as extreme.
        draws = np.nan_to_num(np.concatenate(spread(run, batches(self.n_perms, 100), share=0.8)))
        # Equal fits in another order agree only as far as the solver converges.
        return float(pvalue_from(count_tails(omnibus * (1 + 1e-6), draws)[1], self.n_perms))

    def _fit(self, x: Floats, subjects: Ints, robust: bool) -> dict[str, Floats]:
        covariates = basis_of(self.covariates[subjects])[0]
        coef, se, robust_se, n = fit_many(
            self.model, x, covariates, self.outcome[subjects], self.event[subjects], robust
        )
        tail = -np.abs(coef / se)
        pvalue = 2 * (
            special.stdtr(n - covariates.shape[1] - 2, tail) if self.model == "linear" else special.ndtr(tail)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            effect = np.sign(coef) * np.sqrt(np.maximum((coef / robust_se) ** 2 - 1, 0) / n)
        return {"coef": coef, "se": se, "robust_se": robust_se, "pvalue": pvalue, "effect_size": effect}

    def _intervals(self, curves: Floats, subjects: Ints, streams: Streams, spread: Spread) -> Floats:
        """Bootstrap the subjects for 95% percentile intervals of the effect size."""

        def run(some: range) -> list[Floats]:
            draws = streams.generator("bootstrap", some.start).integers(len(subjects), size=(len(some), len(subjects)))
            return [self._fit(curves[None, rows], subjects[rows], robust=True)["effect_size"][0] for rows in draws]

        effects = np.vstack(spread(run, batches(self.n_bootstrap, 50)))
        # An interval from the few resamples that happened to fit would mislead.
        enough, ends = np.isnan(effects).mean(axis=0) <= 0.5, np.full((2, effects.shape[1]), np.nan)
        if enough.any():
            ends[:, enough] = np.nanquantile(effects[:, enough], [0.025, 0.975], axis=0)
        return ends
