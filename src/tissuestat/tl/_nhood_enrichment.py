"""squidpy's neighbourhood enrichment, image by image."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from .._core.arrays import Ints
from .._core.messages import check_count, import_extra
from .._core.tasks import Seed, Spread, Streams
from .._core.workers import Workers
from .._inputs.images import Image, read_images
from .._inputs.sources import Data
from .._results.results import Destination, Result, image_params
from .._results.tables import count_columns, curve_shapes, curve_table, gather, warn_of_gaps
from ._docs import documented


@documented
def nhood_enrichment(
    adata: Data,
    cluster_key: str,
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    connectivity_key: str = "spatial",
    n_perms: int = 1000,
    rng: Seed = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Run squidpy's neighbourhood enrichment on each image, so that its z-scores can be compared between patients.

    Build the graph first, with squidpy and its `library_key`. Edges between images are ignored. A z-score
    grows with the number of cells, so compare images of similar size. Needs the `squidpy` extra.

    Parameters
    ----------
    cluster_key
        An `obs` column of labels. Cells with no label are shuffled along with the others.
    pairs
        `(source, target)` tuples. By default, all ordered pairs of `groups`.
    connectivity_key
        The graph is `obsp[f"{connectivity_key}_connectivities"]`.
    n_perms
        The number of shuffles behind `z`.

    Returns
    -------
    Stores `uns["{cluster_key}_nhood_enrichment"]` or, with `copy`, returns it. squidpy uses the same key, so
    pass `key_added` to keep both. Its `table` is a curve table without `r`: `observed` counts the edges from
    sources to targets, `expected` is their exact mean under shuffling, and `z` is squidpy's.

    Examples
    --------
    >>> import squidpy as sq
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> sq.gr.spatial_neighbors_knn(adata)
    >>> ts.tl.nhood_enrichment(adata, "cell_type", groups=["immune"], n_perms=100, rng=0)
    >>> (ts.get.table(adata, "cell_type_nhood_enrichment")["z"] > 3).tolist()
    [True]
    """
    import_extra("squidpy", "squidpy")
    check_count("n_perms", n_perms, 2)
    if not isinstance(cluster_key, str):
        raise TypeError("squidpy needs one column of labels as `cluster_key`. For markers, use `ts.tl.kamp`.")
    destination = Destination.of(adata, table_key, cluster_key, "nhood_enrichment", key_added, copy)
    workers, streams = Workers(n_jobs, client, show_progress_bar), Streams.seeded(rng)
    graph_key = f"{connectivity_key}".removesuffix("_connectivities") + "_connectivities"
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, graph_key=graph_key)
    chosen = images.pairs(pairs, groups)
    images.refuse_any(chosen, "squidpy counts edges between two labels")
    shapes = curve_shapes(images, chosen, None, ["z"])
    arrays = gather(images, partial(_enrichment, chosen, n_perms, streams), shapes, "nhood_enrichment")
    warn_of_gaps(images, chosen, arrays["z"], "too few cells or edges")
    params = image_params(images, chosen) | {"connectivity_key": connectivity_key, "n_perms": n_perms}
    table = curve_table(images, chosen, None, arrays)
    return destination.deliver("nhood_enrichment", params | {"entropy": str(streams.entropy)}, table=table)


def _enrichment(pairs: Ints, n_perms: int, streams: Streams, image: Image, spread: Spread) -> dict[str, Any]:
    pattern, graph, n = image.pattern, image.graph, len(image.pattern)
    if n < 2 or not graph.nnz:
        return count_columns(pattern, pairs)
    # Every image gets all categories, because squidpy compiles a function for each number of them.
    labels = pd.Categorical.from_codes(pattern.classes, np.arange(len(pattern.types)).astype(str))
    cells = ad.AnnData(
        obs=pd.DataFrame({"label": labels}, np.arange(n).astype(str)), obsp={"spatial_connectivities": graph}
    )
    seed = int(streams.generator(image.name).integers(1 << 31))
    with np.errstate(divide="ignore", invalid="ignore"):
        z, counts, *_ = import_extra("squidpy", "squidpy").gr.nhood_enrichment(
            cells, "label", n_perms=n_perms, seed=seed, copy=True, show_progress_bar=False
        )
    n_source, n_target, n_both = pattern.pair_sizes(pairs)
    n_pairs, n_loops = (
        n_source * n_target.astype(float) - n_both,
        np.count_nonzero(graph.tocoo().row == graph.indices),
    )
    expected = (graph.nnz - n_loops) * n_pairs / (n * (n - 1.0)) + n_loops * n_both / n
    columns = {"observed": counts[*(pairs + 1).T], "expected": expected, "z": z[*(pairs + 1).T]}
    defined = {name: np.where((n_pairs > 0) & np.isfinite(own), own, np.nan)[:, None] for name, own in columns.items()}
    return count_columns(pattern, pairs) | defined
