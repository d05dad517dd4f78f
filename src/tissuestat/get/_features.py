"""A curve table as one row a subject."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._cohort.sample import MEANS
from .._core.arrays import Floats
from .._core.docstrings import COHORT_ARGUMENTS, documenter
from .._core.messages import check_option, unknown
from .._core.workers import Workers
from .._inputs.cohort import MIN_CELLS, read_cohort
from .._inputs.names import as_list
from .._inputs.sources import Data
from .._results.results import Result


@documenter(COHORT_ARGUMENTS)
def features(
    adata: Data,
    key: str | Result | pd.DataFrame,
    *,
    subject_key: str | None = None,
    library_key: str | None = None,
    value: str = "excess",
    min_cells: int = MIN_CELLS,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    radii: ArrayLike | None = None,
    aggregation: Literal["diggle", "mean", "baddeley", "landau"] = "diggle",
    obs_keys: Sequence[str] = (),
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return subjects × features, for lifelines, scikit-learn or any other model.

    Parameters
    ----------
    radii
        The radii to keep, of those in the table; by default, all.
    aggregation
        How to combine a subject's images, as in :func:`~tissuestat.tl.aggregate`.
    obs_keys
        Columns of `obs` to append, such as the outcome.

    Returns
    -------
    A column named `source|target|r` for each pair and radius. It is NaN for a subject with no image of
    `min_cells` cells.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(4, rng=0)
    >>> ts.tl.kamp(adata, "cell_type", pairs=[("T cell", "tumor")], library_key="image", radii=[20, 40])
    >>> ts.get.features(adata, "cell_type_kamp", subject_key="patient", obs_keys=["time"]).columns.tolist()
    ['T cell|tumor|20', 'T cell|tumor|40', 'time']
    """
    check_option("aggregation", aggregation, MEANS)
    cohort = read_cohort(adata, key, subject_key, library_key, value, min_cells, pairs, table_key, aggregation)
    grid = np.empty(0) if cohort.radii is None else cohort.radii
    kept = np.arange(cohort.values.shape[2]) if radii is None else [_find_radius(r, grid) for r in np.ravel(radii)]
    digits = next(digits for digits in range(6, 18) if len({f"{r:.{digits}g}" for r in grid}) == len(grid))
    endings = [""] if cohort.radii is None else [f"|{r:.{digits}g}" for r in grid[kept]]
    names = [
        f"{cohort.types[source]}|{cohort.types[target]}{ending}"
        for source, target in cohort.pairs
        for ending in endings
    ]
    values = cohort.by_subject(aggregation, Workers(1, None, False))[0][:, :, kept]
    wide = pd.DataFrame(np.hstack(list(values)), columns=names)
    wide = pd.concat(
        [wide, *(cohort.subjects.column(own, "obs_keys").rename(own) for own in as_list(obs_keys))], axis=1
    )
    return wide.set_axis(pd.Index(cohort.subjects.names, name="subject"))


def _find_radius(r: float, grid: Floats) -> int:
    if not np.isclose(grid, r, rtol=1e-5, atol=0).any():
        raise unknown("radius", float(r), [f"{own:g}" for own in grid])
    return int(np.abs(grid - r).argmin())
