"""Many small Cox, logistic and linear fits, by Newton's method. They differ in their first column alone.

An ensemble needs millions of fits, so the kernels allocate once and spell out their loops. `survival` holds the same
Cox model in plain array form, and the tests compare the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import Floats, Ints, kernel

MODELS = ("cox", "logistic", "linear")
_COX, _LOGISTIC, _LINEAR = range(3)
_MOST_STEPS = 60


@dataclass(frozen=True)
class Fits:
    """The first coefficient by replicate and radius. All but `n_subjects` are NaN where no finite fit exists."""

    coef: Floats
    se: Floats
    robust_se: Floats
    n_subjects: Floats


class _Work(NamedTuple):
    """Room for one fit. Of the matrices, only the lower triangles are used."""

    beta: Floats
    score: Floats
    step: Floats
    information: Floats
    # Cox: sums of risk × x and of risk × x xᵀ, over those who outlive a time and over those who die at it.
    living_first: Floats
    living_second: Floats
    dying_first: Floats
    dying_second: Floats
    mean: Floats


def fit_many(model: str, x: Floats, covariates: Floats, outcome: Floats, event: Floats, robust: bool) -> Fits:
    """Fit the outcome on each x[replicate, :, radius] and on orthonormal covariates, leaving out NaN."""
    order = np.argsort(-outcome, kind="stable")
    fixed = covariates * np.sqrt(len(order))
    if model != "cox":
        fixed = np.column_stack([fixed, np.ones(len(order))])
    unit = 1.0
    if model == "linear":
        unit = float(outcome.std()) or 1.0
        outcome = (outcome - outcome.mean()) / unit
    k = fixed.shape[1] + 1
    work = _Work(*(np.empty((k, k) if name.endswith(("information", "second")) else k) for name in _Work._fields))
    coef, se, robust_se, n_subjects = np.full((4, x.shape[0], x.shape[2]), np.nan)
    x, fixed = np.ascontiguousarray(x), np.ascontiguousarray(fixed)
    _fit_all(MODELS.index(model), x, order, fixed, outcome, event, robust, work, coef, se, robust_se, n_subjects)
    return Fits(coef * unit, se * unit, robust_se * unit, n_subjects)


@kernel
def _fit_all(
    model: int,
    x: Floats,
    order: Ints,
    fixed: Floats,
    outcome: Floats,
    event: Floats,
    robust: bool,
    work: _Work,
    coef: Floats,
    se: Floats,
    robust_se: Floats,
    n_subjects: Floats,
) -> None:
    k = fixed.shape[1] + 1
    design, y, died, eta = np.empty((len(order), k)), np.empty(len(order)), np.empty(len(order)), np.empty(len(order))
    inverse_row = np.empty(k)
    for replicate in range(x.shape[0]):
        for radius in range(x.shape[2]):
            n = 0
            for i in order:
                if not np.isnan(x[replicate, i, radius]):
                    design[n, 0], y[n], died[n] = x[replicate, i, radius], outcome[i], event[i]
                    for a in range(1, k):
                        design[n, a] = fixed[i, a - 1]
                    n += 1
            n_subjects[replicate, radius] = n
            deviation = _standardise(design, n)
            if n <= k or np.isnan(deviation):
                continue
            likelihood = _maximise(model, design[:n], y, died, eta, work)
            if np.isnan(likelihood) or (model == _LINEAR and likelihood > -1e-20 * n):
                continue
            for a in range(k):
                inverse_row[a] = 0.0
            inverse_row[0] = 1.0
            _solve(work.information, inverse_row)
            dispersion = -2 * likelihood / (n - k) if model == _LINEAR else 1.0
            coef[replicate, radius] = work.beta[0] / deviation
            se[replicate, radius] = np.sqrt(inverse_row[0] * dispersion) / deviation
            if robust:
                variance = _sandwich(model, design[:n], y, died, eta, inverse_row)
                robust_se[replicate, radius] = np.sqrt(variance) / deviation


@kernel
def _standardise(design: Floats, n: int) -> float:
    """Centre and scale the first column's n values. Return their standard deviation, or NaN if they are constant."""
    total = squares = 0.0
    for i in range(n):
        total += design[i, 0]
    mean = total / n
    for i in range(n):
        squares += (design[i, 0] - mean) ** 2
    deviation = np.sqrt(squares / n)
    if not deviation > 1e-11 * abs(mean):
        return np.nan
    for i in range(n):
        design[i, 0] = (design[i, 0] - mean) / deviation
    return deviation


@kernel
def _maximise(model: int, design: Floats, y: Floats, died: Floats, eta: Floats, work: _Work) -> float:
    """Leave the estimate and the factored information in `work`, and return the log likelihood."""
    n, k = design.shape
    beta, score, step, information = work.beta, work.score, work.step, work.information
    for a in range(k):
        beta[a] = step[a] = 0.0
    best = -np.inf
    for _ in range(_MOST_STEPS):
        for i in range(n):
            eta[i] = 0.0
            for a in range(k):
                eta[i] += design[i, a] * beta[a]
        for a in range(k):
            score[a] = 0.0
            for b in range(k):
                information[a, b] = 0.0
        if model == _COX:
            likelihood = _cox(design, y, died, eta, work)
        else:
            likelihood = _glm(model, design, y, eta, score, information)
        if not (np.isfinite(likelihood) and likelihood >= best - 1e-9 * (1 + abs(likelihood))):
            for a in range(k):
                step[a] /= 2
                beta[a] -= step[a]
            continue
        # Under separation the steps never shrink, and the information fades away.
        if not _factor(information, 1e-10 * n):
            break
        _solve(information, score)
        best, settled = likelihood, True
        for a in range(k):
            step[a] = score[a]
            beta[a] += step[a]
            settled &= abs(step[a]) <= 1e-8 * (1 + abs(beta[a]))
        if settled:
            return likelihood
    return np.nan


@kernel
def _glm(model: int, design: Floats, y: Floats, eta: Floats, score: Floats, information: Floats) -> float:
    likelihood = 0.0
    for i in range(len(design)):
        residual, weight = y[i] - eta[i], 1.0
        if model == _LOGISTIC:
            sign = 2 * y[i] - 1
            odds = np.exp(-abs(eta[i]))
            likelihood += min(sign * eta[i], 0.0) - np.log1p(odds)
            residual, weight = sign * (odds if sign * eta[i] > 0 else 1.0) / (1 + odds), odds / (1 + odds) ** 2
        else:
            likelihood -= residual * residual / 2
        for a in range(design.shape[1]):
            score[a] += residual * design[i, a]
            for b in range(a + 1):
                information[a, b] += weight * design[i, a] * design[i, b]
    return likelihood


@kernel
def _cox(design: Floats, time: Floats, died: Floats, eta: Floats, work: _Work) -> float:
    """Add up Efron's partial likelihood and its derivatives. Times are decreasing, so the risk set only grows.

    Each death adds its own x to the score and takes away the mean x of those at risk, weighted by their risk; their
    covariance goes to the information. If d die at one time, those at risk hold 1/d, 2/d, ... of the dying in turn.
    """
    n, k = design.shape
    score, information, mean = work.score, work.information, work.mean
    living_first, living_second = work.living_first, work.living_second
    dying_first, dying_second = work.dying_first, work.dying_second
    for a in range(k):
        living_first[a] = dying_first[a] = 0.0
        for b in range(k):
            living_second[a, b] = dying_second[a, b] = 0.0
    likelihood, living_risk, dying_risk, n_dying = 0.0, 0.0, 0.0, 0
    for i in range(n):
        risk = np.exp(eta[i])
        if died[i]:
            likelihood += eta[i]
            n_dying += 1
            dying_risk += risk
            for a in range(k):
                score[a] += design[i, a]
                dying_first[a] += risk * design[i, a]
                for b in range(a + 1):
                    dying_second[a, b] += risk * design[i, a] * design[i, b]
        else:
            living_risk += risk
            for a in range(k):
                living_first[a] += risk * design[i, a]
                for b in range(a + 1):
                    living_second[a, b] += risk * design[i, a] * design[i, b]
        more_ties = i + 1 < n and time[i + 1] == time[i]
        if n_dying == 0 or more_ties:
            continue

        for turn in range(1, n_dying + 1):
            share = turn / n_dying
            scale = 1 / (living_risk + share * dying_risk)
            likelihood += np.log(scale)
            for a in range(k):
                mean[a] = (living_first[a] + share * dying_first[a]) * scale
                score[a] -= mean[a]
                for b in range(a + 1):
                    second = (living_second[a, b] + share * dying_second[a, b]) * scale
                    information[a, b] += second - mean[a] * mean[b]

        # At all earlier times, the dying are among the living.
        living_risk += dying_risk
        dying_risk, n_dying = 0.0, 0
        for a in range(k):
            living_first[a] += dying_first[a]
            dying_first[a] = 0.0
            for b in range(a + 1):
                living_second[a, b] += dying_second[a, b]
                dying_second[a, b] = 0.0
    return likelihood


@kernel
def _sandwich(model: int, design: Floats, y: Floats, died: Floats, eta: Floats, inverse_row: Floats) -> float:
    """Sum the subjects' squared influences on the first coefficient, given its row of the inverse information."""
    lever = np.zeros(len(design))
    for i in range(len(design)):
        for a in range(len(inverse_row)):
            lever[i] += inverse_row[a] * design[i, a]
    if model == _COX:
        return _cox_sandwich(lever, y, died, eta)
    total = 0.0
    for i in range(len(design)):
        fitted = eta[i] if model == _LINEAR else 1 / (1 + np.exp(-eta[i]))
        total += (lever[i] * (y[i] - fitted)) ** 2
    return total


@kernel
def _cox_sandwich(lever: Floats, time: Floats, died: Floats, eta: Floats) -> float:
    """Sum the squared score residuals of `lever`, going forward in time (Lin and Wei)."""
    n = len(lever)
    # Entry j sums over the first j subjects, who are those at risk at the time of the last of them.
    risks, risk_levers = np.zeros(n + 1), np.zeros(n + 1)
    for i in range(n):
        risks[i + 1] = risks[i] + np.exp(eta[i])
        risk_levers[i + 1] = risk_levers[i] + np.exp(eta[i]) * lever[i]
    # The cumulative hazard, and the mean lever of those at risk integrated against it.
    total, hazard, drift, stop = 0.0, 0.0, 0.0, n
    while stop > 0:
        first, n_dying, dying_risk, dying_lever = stop, 0.0, 0.0, 0.0
        while first > 0 and time[first - 1] == time[stop - 1]:
            first -= 1
            n_dying += died[first]
            dying_risk += died[first] * np.exp(eta[first])
            dying_lever += died[first] * np.exp(eta[first]) * lever[first]
        # Those who die in a tie are spared a part of its hazard.
        centre = spared_hazard = spared_drift = 0.0
        for gone in range(int(n_dying)):
            share = gone / n_dying
            scale = 1 / (risks[stop] - share * dying_risk)
            mean = (risk_levers[stop] - share * dying_lever) * scale
            hazard += scale
            drift += mean * scale
            centre += mean / n_dying
            spared_hazard += share * scale
            spared_drift += share * mean * scale
        for i in range(first, stop):
            exposure = lever[i] * (hazard - died[i] * spared_hazard) - (drift - died[i] * spared_drift)
            total += (died[i] * (lever[i] - centre) - np.exp(eta[i]) * exposure) ** 2
        stop = first
    return total


@kernel
def _factor(matrix: Floats, least: float) -> bool:
    """Replace the lower triangle with its Cholesky factor, unless a pivot is below `least`."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            if a == b and not rest > least:
                return False
            matrix[a, b] = np.sqrt(rest) if a == b else rest / matrix[b, b]
    return True


@kernel
def _solve(factor: Floats, vector: Floats) -> None:
    for a in range(len(vector)):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]
    for a in range(len(vector) - 1, -1, -1):
        for b in range(a + 1, len(vector)):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]
