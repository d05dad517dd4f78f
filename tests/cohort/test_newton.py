import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from tissuestat._cohort.design import basis_of
from tissuestat._cohort.newton import fit_many
from tissuestat._cohort.survival import RiskSets, fit_cox
from tissuestat._inference.combine import cauchy_combination, truncated


def fit(model, x, covariates, outcome, event):
    fits = fit_many(model, x[None, :, None], basis_of(covariates)[0], outcome, event, True)
    return [own.item() for own in (fits.coef, fits.se, fits.robust_se, fits.n_subjects)]


@given(st.integers(0, 999), st.sampled_from(["cox", "logistic", "linear"]), st.sampled_from([1e-5, 1, 1e5]))
def test_agrees_with_statsmodels(seed, model, scale):
    rng = np.random.default_rng(seed)
    design, event = rng.normal(size=(70, 3)) + np.array([3, 0, 0]), (rng.random(70) < 0.7).astype(float)
    time = np.ceil(rng.exponential(4 * np.exp((design[:, 0] - 3) / 2)))
    outcome = {"cox": time, "logistic": (time > 3).astype(float), "linear": time * 1e3}[model]
    coef, se, robust, n = fit(
        model, np.r_[[np.nan] * 5, scale * design[5:, 0]], design[:, 1:] * [1, 1e4], outcome, event
    )
    design, outcome, event = design[5:], outcome[5:], event[5:]
    if model == "cox":
        truth = sm.PHReg(outcome, design, event, ties="efron").fit()
        order = np.argsort(-outcome)
        twin = fit_cox(RiskSets(outcome[order], event[order] > 0, np.ones((1, 65), bool)), design[None, order])
        assert (coef * scale, (se * scale) ** 2) == pytest.approx((twin.coef[0, 0], twin.covariance[0, 0, 0]), rel=1e-6)
    else:
        peer, options = (sm.OLS, {}) if model == "linear" else (sm.Logit, {"disp": 0})
        peer = peer(outcome, sm.add_constant(design, prepend=False))
        truth = peer.fit(**options)
        assert robust * scale == pytest.approx(peer.fit(cov_type="HC0", **options).bse[0], rel=1e-6)
    assert (coef * scale, se * scale, n) == pytest.approx((truth.params[0], truth.bse[0], 65), rel=1e-6)


def test_cox_robust_error_is_the_infinitesimal_jackknife_with_ties():
    rng = np.random.default_rng(0)
    design, time, event = (
        rng.normal(size=(25, 2)),
        rng.integers(1, 7, 25).astype(float),
        (rng.random(25) < 0.7).astype(float),
    )

    def score(beta, weights):
        risk, total = weights * np.exp(design @ beta), (weights * event) @ design
        for t in np.unique(time[event == 1]):
            dying = (time == t) * event
            for gone in range(int(dying.sum())):
                own = risk * ((time >= t) - dying * gone / dying.sum())
                total = total - (weights @ dying) / dying.sum() * (own @ design) / own.sum()
        return total

    ends = [
        [optimize.fsolve(score, [0.1, 0.1], (1 + step * row,), xtol=1e-11)[0] for row in np.eye(25)]
        for step in (1e-3, -1e-3)
    ]
    assert fit("cox", design[:, 0], design[:, 1:], time, event)[2] == pytest.approx(
        np.linalg.norm(np.subtract(*ends)) / 2e-3, rel=1e-5
    )


@pytest.mark.parametrize("model", ["cox", "logistic", "linear"])
@pytest.mark.parametrize(
    "case", ["constant", "constant but for rounding", "collinear", "separated", "nearly separated"]
)
def test_a_fit_that_does_not_exist_is_nan(model, case):
    rng = np.random.default_rng(0)
    age, outcome = rng.normal(size=(30, 1)), np.arange(30.0) if model != "logistic" else np.arange(30) // 15 * 1.0
    x = {
        "constant": np.full(30, 0.1),
        "constant but for rounding": 0.1 + 1e-16 * rng.normal(size=30),
        "collinear": 3 * age[:, 0] + 1,
        "separated": np.arange(30.0),
        "nearly separated": outcome if model == "linear" else (np.arange(30) < 3) * 1.0,
    }[case]
    assert np.isnan(fit(model, x, age, outcome, np.ones(30))[:3]).all()


@given(st.floats(1e-290, 0.9999))
def test_the_cauchy_combination_of_equal_pvalues_is_that_pvalue(pvalue):
    assert cauchy_combination(np.array([pvalue, np.nan, pvalue])) == pytest.approx(pvalue, rel=1e-9, abs=0)


def test_the_cauchy_combination_survives_its_ends():
    assert cauchy_combination(np.array([1e-20, 1.0])) == pytest.approx(2e-20, rel=1e-6, abs=0)
    assert 0.999 < cauchy_combination(np.array([0.3, 1.0])) <= 1
    assert 0 < cauchy_combination(np.array([0.0, 0.5])) < 1e-290
    assert truncated(np.array([0.03, 0.5, 0.59, 0.97, 1])).tolist() == [0.03, 0.5, 0.5, 0.9, 0.9]
