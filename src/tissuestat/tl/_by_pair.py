"""One p-value for each curve of a KAMP table."""

import pandas as pd

from .._inference import adjusted, whole_curve_pvalue
from .._results import frame

_NAMES = ("library", "source", "target")
_COUNTS = ("n_source", "n_target", "n_cells", "area", "sum_source", "sum_target")


def by_pair_table(table: pd.DataFrame, n_radii: int, corr_method: str) -> pd.DataFrame:
    """Combine the p-values of each image and pair over the radii, and adjust them."""
    pointwise, variance = (table[name].to_numpy().reshape(-1, n_radii) for name in ("pvalue", "variance"))
    pvalue = whole_curve_pvalue(pointwise, variance > 0)
    names = {name: table[name].array[::n_radii].copy() for name in _NAMES}
    counts = {name: table[name].to_numpy()[::n_radii].copy() for name in _COUNTS if name in table}
    return frame(names | {"pvalue": pvalue, "pvalue_adj": adjusted(pvalue, corr_method)} | counts)
