"""Building, storing and finding results."""

from .maps import MAP_TOOLS, axes_of, outline_of
from .results import (
    LIBRARIES_KEY,
    Destination,
    Result,
    announce,
    cells_behind,
    fetch,
    image_params,
    safe_key,
    window_table,
)
from .tables import categorical, curve_table, frame, gather, index_columns, pair_columns, stacked, warn_of_gaps

__all__ = [
    "LIBRARIES_KEY",
    "MAP_TOOLS",
    "Destination",
    "Result",
    "announce",
    "axes_of",
    "categorical",
    "cells_behind",
    "curve_table",
    "fetch",
    "frame",
    "gather",
    "image_params",
    "index_columns",
    "outline_of",
    "pair_columns",
    "safe_key",
    "stacked",
    "warn_of_gaps",
    "window_table",
]
