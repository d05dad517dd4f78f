"""Plots. Each tool has one of the same name, which returns its Axes and does not call `show`."""

from ._cells import cells
from ._distance_function import distance_function
from ._distribution_equality import distribution_equality
from ._envelope_test import envelope_test
from ._groups import aggregate, fanova, mixed_model
from ._intensity import intensity
from ._k_function import k_function
from ._kamp import kamp
from ._l_function import l_function
from ._nhood_enrichment import nhood_enrichment
from ._nn_clustering import nn_clustering
from ._nn_dependence import nn_dependence
from ._outcomes import association, count_model
from ._pair_correlation import pair_correlation
from ._relative_risk import relative_risk
from ._segregation import segregation
from ._smooth_marks import smooth_marks
from ._type_probability import type_probability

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
