"""The test of spatial segregation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Ints
from .._core.messages import check_count, check_option
from .._core.tasks import Seed, Spread, Streams
from .._core.workers import Workers
from .._image.segregation import segregation_test
from .._image.smoothing import check_bandwidth
from .._inference.combine import CORR_METHODS, adjusted
from .._inputs.images import Image, read_images
from .._inputs.sources import Data
from .._inputs.survey import WindowLike
from .._results.results import Destination, Result, image_params
from .._results.tables import categorical, frame, gather, warn_of_gaps
from ._docs import documented


@documented
def segregation(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    window: WindowLike = "hull",
    bandwidth: float | str = "scott",
    n_perms: int = 999,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether the mix of some types varies from place to place in an image.

    The statistic T sums, over cells and types, the squared difference between a type's probability at the
    cell, estimated without that cell, and its overall share (Diggle et al. 2005). The null shuffles the
    labels among the cells of `groups`.

    Parameters
    ----------
    groups
        At least two types; by default, all. Other cells are ignored.
    window
        Only checked against the cells: the edge correction cancels from a probability.
    bandwidth
        The kernel's standard deviation, or `"scott"` or `"oversmoothing"` for the cells of all `groups`.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is the images.

    Returns
    -------
    Stores `uns["{cluster_key}_segregation"]` or, with `copy`, returns it. Its `table` has a row for each image:
    `observed`, `expected` (the mean of the draws), `pvalue`, `pvalue_adj`, `bandwidth`, and `n_cells` used.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(1000, clustered=True, rng=0)
    >>> ts.tl.segregation(adata, "cell_type", n_perms=99, rng=0)
    >>> ts.get.table(adata, "cell_type_segregation")["pvalue"].tolist()
    [0.01]
    """
    check_bandwidth("bandwidth", bandwidth)
    check_count("n_perms", n_perms, 1)
    check_option("corr_method", corr_method, CORR_METHODS)
    destination = Destination.of(adata, table_key, cluster_key, "segregation", key_added, copy)
    workers, streams = Workers(n_jobs, client, show_progress_bar), Streams.seeded(rng)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window)
    kinds = np.array(images.groups(groups))
    if len(kinds) < 2:
        raise ValueError("Segregation compares at least two types. Name more in `groups`.")
    shapes = dict.fromkeys(("observed", "expected", "pvalue", "bandwidth", "n_cells"), (1,))
    arrays = gather(images, partial(_test, kinds, bandwidth, n_perms, streams), shapes, "segregation")
    warn_of_gaps(images, None, arrays["pvalue"], "too few cells of two types, or a bandwidth far below their spacing")
    columns = {"library": categorical(np.arange(len(images.names)), images.names)} | arrays
    params = image_params(images) | {"groups": [images.types[kind] for kind in kinds], "bandwidth": bandwidth}
    params |= {"n_perms": n_perms, "corr_method": corr_method, "entropy": str(streams.entropy)}
    return destination.deliver(
        "segregation", params, table=frame(columns | {"pvalue_adj": adjusted(arrays["pvalue"], corr_method)})
    )


def _test(
    kinds: Ints, bandwidth: float | str, n_perms: int, streams: Streams, image: Image, spread: Spread
) -> dict[str, Any]:
    return segregation_test(image.pattern, kinds, bandwidth, n_perms, streams.under(image.name), spread)
