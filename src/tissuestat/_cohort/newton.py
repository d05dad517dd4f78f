"""Many small Cox, logistic and linear fits, by Newton's method. They differ in their first column alone."""

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.jit import kernel

MODELS = ("cox", "logistic", "linear")
_COX, _LOGISTIC, _LINEAR = range(3)
_MOST_STEPS = 60


def fit_many(model: str, x: Floats, covariates: Floats, outcome: Floats, event: Floats, robust: bool) -> Floats:
    """Fit the outcome on each x[replicate, :, radius] and on orthonormal covariates, leaving out NaN.

    Returns the coefficient of x, its standard error, the robust one if asked for, and the number of
    subjects, each by replicate and radius. The first three are NaN where no finite fit exists.
    """
    order = np.argsort(-outcome, kind="stable")
    fixed = np.column_stack([covariates * np.sqrt(len(order)), np.ones((len(order), int(model != "cox")))])
    unit = (outcome.std() or 1) if model == "linear" else 1
    y = (outcome - outcome.mean()) / unit if model == "linear" else outcome
    results = np.full((4, x.shape[0], x.shape[2]), np.nan)
    _fit_all(
        MODELS.index(model), np.ascontiguousarray(x), order, np.ascontiguousarray(fixed), y, event, robust, results
    )
    results[:3] *= unit
    return results


@kernel
def _fit_all(
    model: int, x: Floats, order: Ints, fixed: Floats, outcome: Floats, event: Floats, robust: bool, results: Floats
) -> None:
    k = fixed.shape[1] + 1
    design, y, died, eta = np.empty((len(order), k)), np.empty(len(order)), np.empty(len(order)), np.empty(len(order))
    vectors, matrices = np.empty((6, k)), np.empty((3, k, k))
    for replicate in range(x.shape[0]):
        for radius in range(x.shape[2]):
            n, mean, spread = 0, 0.0, 0.0
            for i in order:
                if not np.isnan(x[replicate, i, radius]):
                    design[n, 0], y[n], died[n] = x[replicate, i, radius], outcome[i], event[i]
                    for a in range(1, k):
                        design[n, a] = fixed[i, a - 1]
                    n, mean = n + 1, mean + design[n, 0]
            results[3, replicate, radius], mean = n, mean / n
            for i in range(n):
                spread += (design[i, 0] - mean) ** 2
            spread = np.sqrt(spread / n)
            if n <= k or not spread > 1e-11 * abs(mean):
                continue
            for i in range(n):
                design[i, 0] = (design[i, 0] - mean) / spread
            likelihood = _maximise(model, design[:n], y, died, eta, vectors, matrices)
            if np.isnan(likelihood) or (model == _LINEAR and likelihood > -1e-20 * n):
                continue
            beta, row = vectors[0], vectors[1]
            for a in range(k):
                row[a] = a == 0
            _solve(matrices[0], row)
            results[0, replicate, radius] = beta[0] / spread
            results[1, replicate, radius] = (
                np.sqrt(row[0] * (-2 * likelihood / (n - k) if model == _LINEAR else 1)) / spread
            )
            if robust:
                results[2, replicate, radius] = np.sqrt(_sandwich(model, design[:n], y, died, eta, row)) / spread


@kernel
def _maximise(
    model: int, design: Floats, y: Floats, died: Floats, eta: Floats, vectors: Floats, matrices: Floats
) -> float:
    """Leave the estimate in vectors[0] and the factored information in matrices[0]; return the log likelihood."""
    n, k = design.shape
    beta, score, step, information = vectors[0], vectors[1], vectors[2], matrices[0]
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
            likelihood = _cox(design, y, died, eta, vectors, matrices)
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
def _cox(design: Floats, time: Floats, died: Floats, eta: Floats, vectors: Floats, matrices: Floats) -> float:
    """Add up Efron's partial likelihood and its derivatives. Times are decreasing."""
    n, k = design.shape
    score, at_risk, dying, mean = 1, 3, 4, 5  # rows of `vectors`; matrices[1] and [2] hold the second moments
    for a in range(k):
        vectors[at_risk, a] = vectors[dying, a] = 0.0
        for b in range(k):
            matrices[1, a, b] = matrices[2, a, b] = 0.0
    likelihood, risk, dying_risk, n_dying = 0.0, 0.0, 0.0, 0
    for i in range(n):
        weight, side = np.exp(eta[i]), int(died[i])
        for a in range(k):
            vectors[score, a] += side * design[i, a]
            vectors[at_risk + side, a] += weight * design[i, a]
            for b in range(a + 1):
                matrices[1 + side, a, b] += weight * design[i, a] * design[i, b]
        risk, dying_risk = risk + weight * (1 - side), dying_risk + weight * side
        likelihood, n_dying = likelihood + side * eta[i], n_dying + side
        if n_dying == 0 or (i + 1 < n and time[i + 1] == time[i]):
            continue
        for left in range(1, n_dying + 1):
            part = left / n_dying
            scale = 1 / (risk + part * dying_risk)
            likelihood += np.log(scale)
            for a in range(k):
                vectors[mean, a] = (vectors[at_risk, a] + part * vectors[dying, a]) * scale
                vectors[score, a] -= vectors[mean, a]
                for b in range(a + 1):
                    matrices[0, a, b] += (matrices[1, a, b] + part * matrices[2, a, b]) * scale
                    matrices[0, a, b] -= vectors[mean, a] * vectors[mean, b]
        risk, dying_risk, n_dying = risk + dying_risk, 0.0, 0
        for a in range(k):
            vectors[at_risk, a], vectors[dying, a] = vectors[at_risk, a] + vectors[dying, a], 0.0
            for b in range(a + 1):
                matrices[1, a, b], matrices[2, a, b] = matrices[1, a, b] + matrices[2, a, b], 0.0
    return likelihood


@kernel
def _sandwich(model: int, design: Floats, y: Floats, died: Floats, eta: Floats, row: Floats) -> float:
    """Sum the subjects' squared influences on the first coefficient; `row` is its row of the inverse information."""
    n = len(design)
    lever, total = np.zeros(n), 0.0
    for i in range(n):
        for a in range(len(row)):
            lever[i] += row[a] * design[i, a]
        total += (lever[i] * (y[i] - (eta[i] if model == _LINEAR else 1 / (1 + np.exp(-eta[i]))))) ** 2
    if model != _COX:
        return total
    # Row j + 1 sums the risk, and the risk times the lever, over the subjects up to j.
    risks = np.zeros((n + 1, 2))
    for i in range(n):
        risks[i + 1, 0], risks[i + 1, 1] = risks[i, 0] + np.exp(eta[i]), risks[i, 1] + np.exp(eta[i]) * lever[i]
    total, hazard, drift, stop = 0.0, 0.0, 0.0, n
    while stop > 0:
        first, n_dying, dying, dying_lever = stop, 0.0, 0.0, 0.0
        while first > 0 and y[first - 1] == y[stop - 1]:
            first -= 1
            n_dying, dying = n_dying + died[first], dying + died[first] * np.exp(eta[first])
            dying_lever += died[first] * np.exp(eta[first]) * lever[first]
        centre = spared_hazard = spared_drift = 0.0
        for gone in range(int(n_dying)):
            part = gone / n_dying
            scale = 1 / (risks[stop, 0] - part * dying)
            mean = (risks[stop, 1] - part * dying_lever) * scale
            hazard, drift, centre = hazard + scale, drift + mean * scale, centre + mean / n_dying
            spared_hazard, spared_drift = spared_hazard + part * scale, spared_drift + part * mean * scale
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
