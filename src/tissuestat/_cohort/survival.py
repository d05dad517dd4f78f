"""Cox's model and its companions for many pairs at once, each on its own subjects. Ties follow Efron."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._core import Flags, Floats, Ints

_MOST_STEPS = 40


@dataclass(frozen=True)
class RiskSets:
    """Subjects in order of decreasing time, so that those at risk at a time are the first few."""

    time: Floats
    event: Flags
    present: Flags  # pairs × subjects

    @cached_property
    def events(self) -> Floats:
        """By pair and subject, 1 for an event."""
        return (self.event & self.present).astype(float)

    @cached_property
    def _ties(self) -> tuple[Ints, Ints]:
        """For each subject, where those with the same time start and stop."""
        return np.searchsorted(-self.time, -self.time, "left"), np.searchsorted(-self.time, -self.time, "right")

    @cached_property
    def gone(self) -> Floats:
        """Efron's share of the tied events that are taken to precede each one."""
        running, (start, stop) = _running(self.events), self._ties
        return (running[:, :-1] - running[:, start]) / np.maximum(running[:, stop] - running[:, start], 1)

    def over_ties(self, terms: Floats) -> Floats:
        """Sum over the subjects with the same time."""
        running, (start, stop) = _running(terms), self._ties
        return running[:, stop] - running[:, start]

    def over_past(self, terms: Floats) -> Floats:
        """Sum over the subjects whose time is no later."""
        return terms[:, ::-1].cumsum(axis=1)[:, ::-1][:, self._ties[0]]

    def at_risk(self, terms: Floats) -> Floats:
        """Sum over the subjects at risk at each one's event. `terms` may have further axes."""
        further = (...,) + (None,) * (terms.ndim - 2)
        return _running(terms)[:, self._ties[1]] - self.gone[further] * self.over_ties(terms * self.events[further])

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """Return the share that survives just before each subject's time, and just after it."""
        n_at_risk = np.maximum(self.at_risk(self.present.astype(float)), 1)
        factors = np.pad(1 - self.events / n_at_risk, ((0, 0), (0, 1)), constant_values=1)
        products, (start, stop) = factors[:, ::-1].cumprod(axis=1)[:, ::-1], self._ties
        return products[:, stop], products[:, start]


def _running(terms: Floats) -> Floats:
    """Sum the first 0, 1, ... subjects."""
    return np.concatenate([np.zeros_like(terms[:, :1]), terms.cumsum(axis=1)], axis=1)


@dataclass(frozen=True)
class CoxFit:
    """The model at some coefficients. Arrays are by pair, then subject, then term."""

    sets: RiskSets
    design: Floats
    coef: Floats

    @cached_property
    def _linear(self) -> Floats:
        return np.clip(np.einsum("psk,pk->ps", self.design, self.coef), -200, 200)

    @cached_property
    def _risks(self) -> Floats:
        return np.exp(self._linear) * self.sets.present

    @cached_property
    def _hazards(self) -> Floats:
        """What each event adds to the baseline hazard."""
        return self.sets.events / np.maximum(self.sets.at_risk(self._risks), 1e-100)

    @cached_property
    def _means(self) -> Floats:
        """At each event, the mean design of those at risk."""
        return self.sets.at_risk(self._risks[..., None] * self.design) * self._hazards[..., None]

    @cached_property
    def likelihood(self) -> Floats:
        return (self.sets.events * self._linear + special.xlogy(self.sets.events, self._hazards)).sum(axis=1)

    @cached_property
    def schoenfeld(self) -> Floats:
        """Each event's part of the score."""
        return self.sets.events[..., None] * self.design - self._means

    @cached_property
    def variances(self) -> Floats:
        """Each event's part of the information."""
        squares = self._risks[..., None, None] * self.design[..., None] * self.design[..., None, :]
        seconds = self.sets.at_risk(squares) * self._hazards[..., None, None]
        return seconds - self._means[..., None] * self._means[..., None, :]

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.pinv(self.variances.sum(axis=1), 1e-12, hermitian=True)

    @property
    def step(self) -> Floats:
        """Newton's step from here."""
        return np.einsum("pkl,pl->pk", self.covariance, self.schoenfeld.sum(axis=1))

    @property
    def martingale(self) -> Floats:
        """Each subject's events less those that the model expects."""
        spared = self.sets.events * self.sets.over_ties(self.sets.gone * self._hazards)
        return self.sets.events - self._risks * (self.sets.over_past(self._hazards) - spared)

    def proportional_hazards(self) -> Floats:
        """Test whether the first coefficient drifts with the Kaplan–Meier scale of time (Grambsch and Therneau)."""
        clock = 1 - self.sets.kaplan_meier()[0]
        score = (clock * self.schoenfeld[..., 0]).sum(axis=1)
        shared = np.einsum("ps,psk->pk", clock, self.variances[..., 0])
        whole = (clock**2 * self.variances[..., 0, 0]).sum(axis=1)
        variance = whole - np.einsum("pk,pkl,pl->p", shared, self.covariance, shared)
        return special.chdtrc(1, score**2 / np.where(variance > 1e-9 * np.maximum(whole, 1), variance, np.nan))


def fit_cox(sets: RiskSets, design: Floats) -> CoxFit:
    """Maximise the partial likelihood. A term that separates the outcome ends with a huge coefficient."""
    fit = CoxFit(sets, design, np.zeros((len(design), design.shape[2])))
    if not design.shape[2]:
        return fit
    step = fit.step
    for _ in range(_MOST_STEPS):
        trial = CoxFit(sets, design, fit.coef + step)
        gain = trial.likelihood - fit.likelihood
        worse = ~(gain > -1e-10)
        fit = CoxFit(sets, design, np.where(worse[:, None], fit.coef, trial.coef)) if worse.any() else trial
        if (np.abs(gain) < 1e-10).all():
            break
        step = np.where(worse[:, None], step / 2, fit.step)
    return fit
