"""Plots. Each tool has one of the same name, which returns its Axes and does not call `show`."""

from ._cells import cells
from ._curves import distance_function, k_function, kamp, l_function, pair_correlation
from ._envelope_test import envelope_test
from ._groups import aggregate, fanova, mixed_model
from ._maps import intensity, relative_risk, smooth_marks, type_probability
from ._outcomes import association, count_model
from ._resampling import distribution_equality, nhood_enrichment, nn_clustering, nn_dependence, segregation

__all__ = [
    "aggregate",
    "association",
    "cells",
    "count_model",
    "distance_function",
    "distribution_equality",
    "envelope_test",
    "fanova",
    "intensity",
    "k_function",
    "kamp",
    "l_function",
    "mixed_model",
    "nhood_enrichment",
    "nn_clustering",
    "nn_dependence",
    "pair_correlation",
    "relative_risk",
    "segregation",
    "smooth_marks",
    "type_probability",
]
