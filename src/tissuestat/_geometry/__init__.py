"""Patterns and the cell grid, with a subfolder for each kind of geometry. Knows nothing of AnnData."""

from .balls import ball_radius, ball_size
from .grid import Grid, Tile, cut_into_large_tiles, cut_into_tiles, extent, row_height, sort_into_rows, subgrid
from .pattern import ANY, Pattern

__all__ = [
    "ANY",
    "Grid",
    "Pattern",
    "Tile",
    "ball_radius",
    "ball_size",
    "cut_into_large_tiles",
    "cut_into_tiles",
    "extent",
    "row_height",
    "sort_into_rows",
    "subgrid",
]
