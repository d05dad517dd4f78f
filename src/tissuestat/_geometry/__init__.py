"""Windows, edge weights, the cell grid and the compiled kernels. Knows nothing of AnnData."""

from .bins import Bins, distance_slack, make_bins
from .gaussian import sums_at_cells, sums_on_lattice
from .grid import Tile, cut_into_tiles, row_height, sort_into_rows, subgrid
from .nearest import nearest_distances, places_of, rows_for_nearest
from .nearest_draws import WORD, Lists, Urn, draw_masks, search_drawn, walk_lists
from .pair_sums import WeightSums, class_sums, class_sums_and_moments, sums_by_type
from .pattern import ANY, Pattern
from .raster import KernelMass, Pixels, even_lattice
from .relabelled import relabelled_sums
from .surroundings import add_surroundings, boundary_distances
from .weights import CORRECTIONS, ISOTROPIC, Weights, edge_weights
from .window import WINDOWS, Window, fit_window, outline, rounding_of

__all__ = [
    "ANY",
    "CORRECTIONS",
    "ISOTROPIC",
    "WINDOWS",
    "WORD",
    "Bins",
    "KernelMass",
    "Lists",
    "Pattern",
    "Pixels",
    "Tile",
    "Urn",
    "WeightSums",
    "Weights",
    "Window",
    "add_surroundings",
    "boundary_distances",
    "class_sums",
    "class_sums_and_moments",
    "cut_into_tiles",
    "distance_slack",
    "draw_masks",
    "edge_weights",
    "even_lattice",
    "fit_window",
    "make_bins",
    "nearest_distances",
    "outline",
    "places_of",
    "relabelled_sums",
    "rounding_of",
    "row_height",
    "rows_for_nearest",
    "search_drawn",
    "sort_into_rows",
    "subgrid",
    "sums_at_cells",
    "sums_by_type",
    "sums_on_lattice",
    "walk_lists",
]
