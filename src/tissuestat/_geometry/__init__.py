"""Windows, edge weights, the cell grid and the compiled kernels. Knows nothing of AnnData."""

from .bins import Bins, distance_slack, make_bins
from .border import signed_distances
from .gaussian import kernels_at, sums_at_cells, sums_on_lattice
from .grid import Grid, Tile, cut_into_large_tiles, cut_into_tiles, row_height, sort_into_rows, subgrid
from .level_sums import level_sums
from .nearest import nearest_distances, places_of, rows_for_nearest
from .nearest_draws import CROWD, DRAWS_A_WALK, FEW, LONGEST_LIST, Lists, search_drawn, walk_lists
from .neighbors import count_neighbors, nearest_of_types
from .pair_sums import WeightSums, class_sums, class_sums_and_moments, sums_by_type
from .pattern import ANY, Pattern
from .pieces import Pieces, count_far_pieces, find_pieces
from .raster import KernelMass, Pixels, even_lattice
from .regions import assign_cells, hidden_outlines, outlines_of_labels, own_part, without_overlap
from .relabelled import LANES, Relabeller
from .shapes import as_area, polygons_in, repaired, united
from .shares import default_bandwidth, local_share
from .shuffles import shuffled_within
from .surroundings import add_surroundings, boundary_distances, count_surroundings
from .tissue import Tissue, find_tissue, tissue_outline
from .urn import Urn
from .weights import CORRECTIONS, ISOTROPIC, Weights, edge_weights
from .window import WINDOWS, Window, bounding_box, fit_window, outline, rounding_of

__all__ = [
    "ANY",
    "CORRECTIONS",
    "CROWD",
    "DRAWS_A_WALK",
    "FEW",
    "ISOTROPIC",
    "LANES",
    "LONGEST_LIST",
    "WINDOWS",
    "Bins",
    "Grid",
    "KernelMass",
    "Lists",
    "Pattern",
    "Pieces",
    "Pixels",
    "Relabeller",
    "Tile",
    "Tissue",
    "Urn",
    "WeightSums",
    "Weights",
    "Window",
    "add_surroundings",
    "as_area",
    "assign_cells",
    "boundary_distances",
    "bounding_box",
    "class_sums",
    "class_sums_and_moments",
    "count_far_pieces",
    "count_neighbors",
    "count_surroundings",
    "cut_into_large_tiles",
    "cut_into_tiles",
    "default_bandwidth",
    "distance_slack",
    "edge_weights",
    "even_lattice",
    "find_pieces",
    "find_tissue",
    "fit_window",
    "hidden_outlines",
    "kernels_at",
    "level_sums",
    "local_share",
    "make_bins",
    "nearest_distances",
    "nearest_of_types",
    "outline",
    "outlines_of_labels",
    "own_part",
    "places_of",
    "polygons_in",
    "repaired",
    "rounding_of",
    "row_height",
    "rows_for_nearest",
    "search_drawn",
    "shuffled_within",
    "signed_distances",
    "sort_into_rows",
    "subgrid",
    "sums_at_cells",
    "sums_by_type",
    "sums_on_lattice",
    "tissue_outline",
    "united",
    "walk_lists",
    "without_overlap",
]
