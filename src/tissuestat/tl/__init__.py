"""Tools. Image tools turn cells into a curve table; cohort tools turn any curve table into a test."""

from .._results import announce as _announce
from ._aggregate import aggregate
from ._association import association
from ._count_model import count_model
from ._envelope_test import envelope_test
from ._groups import fanova, mixed_model
from ._kamp import kamp
from ._nhood_enrichment import nhood_enrichment
from ._resampling import distribution_equality, nn_clustering, nn_dependence
from ._segregation import segregation
from ._summaries import distance_function, k_function, l_function, pair_correlation
from ._surfaces import intensity, relative_risk, smooth_marks, type_probability

__all__ = [
    "aggregate",
    "association",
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

for _tool in __all__:
    _announce(_tool)
