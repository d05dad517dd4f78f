"""The edges of a graph between types, under shuffled labels."""

import numpy as np

from .._core import Floats, Ints
from .._geometry import Pattern
from .marks import Marks, strata_of, with_checked_strata


def expected_edges(pattern: Pattern, pairs: Ints) -> Floats:
    """Return the mean number of edges from each pair's sources to its targets, over all shuffles within strata."""
    pattern = with_checked_strata(pattern)
    marks, strata, edges = Marks.of_types(pattern, pairs), strata_of(pattern), pattern.graph.tocoo()
    n_strata, is_loop = len(marks.sizes), edges.row == edges.col
    blocks = strata[edges.row] * n_strata + strata[edges.col]
    between = np.bincount(blocks[~is_loop], minlength=n_strata**2)
    loops = np.bincount(strata[edges.row[is_loop]], minlength=n_strata)
    return marks.mean_products().reshape(len(pairs), -1) @ between + (marks.both / marks.sizes) @ loops
