"""The three resampling tests of SpaceR."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._core.messages import check_count, check_option, check_sides
from .._core.tasks import Seed, Streams
from .._core.workers import Workers
from .._image.equality import QUADRAT_COLUMNS, equality_tests
from .._image.nearest_tests import nearest_tests
from .._inference.combine import CORR_METHODS, adjusted
from .._inference.monte_carlo import ALTERNATIVES, QUANTILES
from .._inputs.images import Images, check_size, read_images
from .._inputs.sources import Data
from .._results.results import Destination, Result, image_params
from .._results.tables import compute, curve_shapes, curve_table, frame, index_columns, warn_of_gaps
from ._docs import documented


@documented
def nn_clustering(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    alternative: Literal["less", "greater", "two-sided"] = "less",
    n_perms: int = 4999,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether the cells of a type lie closer to each other than randomly chosen cells do.

    The statistic is the mean distance from each cell of the type to its nearest of the same type. The
    null draws as many cells from all cells of the image (Bertolazzi et al. 2023). It needs no window,
    so holes cannot bias it.

    Parameters
    ----------
    pairs
        Tuples `(a, a)`, as another way to name `groups`.
    alternative
        `"less"` tests for shorter distances, which is clustering, and `"greater"` for longer ones.
        `"two-sided"` measures from the null's median.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is all rows of the table.

    Returns
    -------
    Stores `uns["{cluster_key}_nn_clustering"]` or, with `copy`, returns it. Its tables:

    - `table`: a curve table without `r`, with `ratio` (observed over expected: the empirical Clark–Evans
      index), `pvalue` and `pvalue_adj`;
    - `null`: the `value` and the `ratio` at each `quantile` of the draws.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, clustered=True, rng=0)
    >>> ts.tl.nn_clustering(adata, "cell_type", groups=["immune"], rng=0)
    >>> ts.get.table(adata, "cell_type_nn_clustering")["pvalue"].tolist()
    [0.0002]
    """
    check_option("alternative", alternative, ALTERNATIVES)
    destination = Destination.of(adata, table_key, cluster_key, "nn_clustering", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers)
    chosen = np.column_stack([images.groups(groups)] * 2) if pairs is None else images.pairs(pairs, groups)
    if (chosen[:, 0] != chosen[:, 1]).any():
        raise ValueError("Clustering is about one type, so `pairs` must be (a, a). For two, use `ts.tl.nn_dependence`.")
    options = {"alternative": alternative, "n_perms": n_perms}
    return _run("nn_clustering", nearest_tests, options, images, chosen, rng, corr_method, destination)


@documented
def nn_dependence(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    alternative: Literal["less", "greater", "two-sided"] = "two-sided",
    n_perms: int = 4999,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether the cells of one type lie nearer to, or further from, another type than chance has it.

    The statistic is the mean distance from each source cell to its nearest target cell, so the test is
    directed. In the null the sources stay and the targets are drawn from the other cells (Bertolazzi et
    al. 2023). Cells positive for both markers are at distance 0, and every draw has as many of them.
    If the image holds only sources and targets, there is nothing to draw and the p-value is 1.

    Parameters
    ----------
    pairs
        `(source, target)` tuples. By default, all ordered pairs of different `groups`.
    alternative
        `"less"` tests for shorter distances, which is aggregation, and `"greater"` for segregation.
        `"two-sided"` measures from the null's median.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is all rows of the table.

    Returns
    -------
    Stores `uns["{cluster_key}_nn_dependence"]` or, with `copy`, returns it. Its tables:

    - `table`: a curve table without `r`, with `ratio` (observed over expected), `pvalue` and `pvalue_adj`;
    - `null`: the `value` and the `ratio` at each `quantile` of the draws.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(abundance={"B": 0.05, "T": 0.1}, clustered=True, rng=0)
    >>> ts.tl.nn_dependence(adata, "cell_type", pairs=[("B", "T")], rng=0)
    >>> (ts.get.table(adata, "cell_type_nn_dependence")["ratio"] < 1).tolist()
    [True]
    """
    check_option("alternative", alternative, ALTERNATIVES)
    destination = Destination.of(adata, table_key, cluster_key, "nn_dependence", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers)
    chosen = images.distinct_pairs(pairs, groups, "For one type, use `ts.tl.nn_clustering`.")
    images.refuse_any(chosen, "it leaves no cells to draw from")
    options = {"alternative": alternative, "n_perms": n_perms}
    return _run("nn_dependence", nearest_tests, options, images, chosen, rng, corr_method, destination)


@documented
def distribution_equality(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    quadrats: int | tuple[int, int] = 5,
    n_perms: int = 4999,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether two types are spread over the image alike.

    The cells of exactly one of the two types are counted in quadrats, and the null shuffles the two labels
    (Bertolazzi et al. 2023). `observed` is the paper's C, which is NaN if both types are equally common;
    `ratio` and `pvalue` come from Pearson's χ², which is proportional to C and always defined.

    Parameters
    ----------
    pairs
        `(source, target)` tuples; the target `"*"` is all other cells. By default, all ordered pairs of
        different `groups`. Both orders of a pair are the same test.
    quadrats
        Into how many parts to cut each side of the two types' bounding box, or a number each for x and y.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is all images and unordered pairs.

    Returns
    -------
    Stores `uns["{cluster_key}_distribution_equality"]` or, with `copy`, returns it. Its tables:

    - `table`: a curve table without `r`, with `ratio` (observed over expected), `pvalue` and `pvalue_adj`;
    - `null`: the `value` and the `ratio` at each `quantile` of the draws;
    - `quadrats`: for each that holds cells, its bounds, `n_cells`, and the `observed` and `expected` count
      of sources less targets.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.distribution_equality(adata, "cell_type", pairs=[("immune", "other")], rng=0)
    >>> ts.get.table(adata, "cell_type_distribution_equality")["pvalue"].tolist()
    [0.0002]
    """
    sides = check_sides("quadrats", quadrats, 1)
    if max(sides) < 2:
        raise ValueError("`quadrats` must be at least 2 along x or y: one quadrat leaves nothing to compare.")
    destination = Destination.of(adata, table_key, cluster_key, "distribution_equality", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers)
    chosen = images.distinct_pairs(pairs, groups, "To compare it with all other cells, use the target '*'.")
    options = {"quadrats": sides, "n_perms": n_perms}
    return _run("distribution_equality", equality_tests, options, images, chosen, rng, corr_method, destination)


def _run(
    tool: str,
    tests: Any,
    options: dict[str, Any],
    images: Images,
    pairs: Ints,
    rng: Seed,
    corr_method: str,
    destination: Destination,
) -> Result | None:
    check_count("n_perms", options["n_perms"], 1)
    check_option("corr_method", corr_method, CORR_METHODS)
    streams, statistic = Streams.seeded(rng), partial(tests, **options)
    shapes = curve_shapes(images, pairs, None, ["ratio", "pvalue"]) | {"null_ratio": (len(pairs), len(QUANTILES))}
    if "quadrats" in options:
        shapes["by_quadrat"] = (len(pairs), int(np.prod(options["quadrats"])), len(QUADRAT_COLUMNS))
    check_size(len(images.names) * len(pairs) * max(shape[1] for shape in shapes.values()), "rows")
    arrays = compute(images, pairs, statistic, shapes, tool, streams)
    warn_of_gaps(images, pairs, arrays["pvalue"])

    null, distinct = arrays.pop("null_ratio"), pairs
    columns = index_columns(images.names, images.types, pairs, {"quantile": QUANTILES})
    tables = {"null": frame(columns | {"value": null * arrays["expected"], "ratio": null})}
    if "quadrats" in options:
        tables["quadrats"], distinct = _quadrat_table(images, pairs, arrays.pop("by_quadrat")), np.sort(pairs, axis=1)
    _, first, same = np.unique(distinct, axis=0, return_index=True, return_inverse=True)
    arrays["pvalue_adj"] = adjusted(arrays["pvalue"][:, first], corr_method)[:, same.ravel()]
    params = image_params(images, pairs) | options | {"corr_method": corr_method, "entropy": str(streams.entropy)}
    return destination.deliver(tool, params, table=curve_table(images, pairs, None, arrays), **tables)


def _quadrat_table(images: Images, pairs: Ints, values: Floats) -> pd.DataFrame:
    columns = index_columns(images.names, images.types, pairs, {"quadrat": np.arange(values.shape[2])})
    table = frame(columns | dict(zip(QUADRAT_COLUMNS, np.moveaxis(values, 3, 0), strict=True)))
    return table[table["n_cells"] > 0].astype({"n_cells": int}).reset_index(drop=True)
