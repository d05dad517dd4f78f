"""Building, storing and finding results."""

from .cohort import close_ledger, curves_behind, pair_table, read_analysis_set
from .maps import MAP_TOOLS, axes_of, outline_of
from .results import (
    LIBRARIES_KEY,
    Destination,
    Result,
    announce,
    cells_behind,
    fetch,
    image_params,
    is_result,
    window_table,
)
from .tables import categorical, curve_table, frame, index_columns, pair_columns, warn_of_gaps, with_regions

__all__ = [
    "LIBRARIES_KEY",
    "MAP_TOOLS",
    "Destination",
    "Result",
    "announce",
    "axes_of",
    "categorical",
    "cells_behind",
    "close_ledger",
    "curve_table",
    "curves_behind",
    "fetch",
    "frame",
    "image_params",
    "index_columns",
    "is_result",
    "outline_of",
    "pair_columns",
    "pair_table",
    "read_analysis_set",
    "warn_of_gaps",
    "window_table",
    "with_regions",
]
