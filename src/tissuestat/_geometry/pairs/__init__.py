"""Close pairs of cells, their edge weights and their sums."""

from .bins import Bins, distance_slack, make_bins
from .count_sums import counted_sums_and_moments
from .counting import CountBlock, CountTile, counting_tiles
from .level_sums import level_sums
from .pair_sums import WeightSums, class_sums, class_sums_and_moments, sums_by_type
from .relabelled import LANES, Relabeller
from .smoothed_sums import Smoothing, smoothed_sums
from .surroundings import add_surroundings, boundary_distances, count_surroundings, surrounding_pairs
from .weights import CORRECTIONS, ISOTROPIC, NONE, Weights, edge_weights

__all__ = [
    "CORRECTIONS",
    "ISOTROPIC",
    "LANES",
    "NONE",
    "Bins",
    "CountBlock",
    "CountTile",
    "Relabeller",
    "Smoothing",
    "WeightSums",
    "Weights",
    "add_surroundings",
    "boundary_distances",
    "class_sums",
    "class_sums_and_moments",
    "count_surroundings",
    "counted_sums_and_moments",
    "counting_tiles",
    "distance_slack",
    "edge_weights",
    "level_sums",
    "make_bins",
    "smoothed_sums",
    "sums_by_type",
    "surrounding_pairs",
]
