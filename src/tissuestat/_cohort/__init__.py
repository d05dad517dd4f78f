"""Statistics between subjects: arrays in, arrays out."""

from .association import Association, least_subjects
from .compare import Finding, Groups, Question, Score, Survival, beyond_abundance, thirds
from .count_model import CORRELATIONS, effects_by_type, poisson_gee
from .design import check_independent, dummies
from .fanova import Fanova
from .image_values import common_radii, mean_over_radii, pair_weights
from .mixed_model import random_intercept
from .regression import weighted_means
from .sample import ENSEMBLES, MEANS, Sample

__all__ = [
    "CORRELATIONS",
    "ENSEMBLES",
    "MEANS",
    "Association",
    "Fanova",
    "Finding",
    "Groups",
    "Question",
    "Sample",
    "Score",
    "Survival",
    "beyond_abundance",
    "check_independent",
    "common_radii",
    "dummies",
    "effects_by_type",
    "least_subjects",
    "mean_over_radii",
    "pair_weights",
    "poisson_gee",
    "random_intercept",
    "thirds",
    "weighted_means",
]
