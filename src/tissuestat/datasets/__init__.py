"""Simulated tissue, and published cohorts."""

from ._simulate import simulate_cohort, simulate_groups, simulate_tissue

__all__ = ["simulate_cohort", "simulate_groups", "simulate_tissue"]
