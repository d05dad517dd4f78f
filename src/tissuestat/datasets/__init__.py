"""Simulated tissue, and published cohorts."""

from ._published import crc_codex, lung_vectra, ovarian_vectra
from ._simulate import simulate_cohort, simulate_groups, simulate_tissue

__all__ = ["crc_codex", "lung_vectra", "ovarian_vectra", "simulate_cohort", "simulate_groups", "simulate_tissue"]
