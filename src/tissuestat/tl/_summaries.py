"""The summary functions K, L, g, F, G and J."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._core.arrays import Ints
from .._core.messages import check_option
from .._core.workers import Workers
from .._image.summaries import NULLS, Summary, summary_curves
from .._inputs.images import Images, read_images
from .._inputs.sources import Data
from .._inputs.survey import WindowLike
from .._results.results import Destination, Result, announce, image_params, window_table
from .._results.tables import compute_curves
from ._docs import documented
from ._estimators import Weighting, make_summary, summary_params

_ENDINGS = {"G": "nearest_neighbor", "F": "empty_space", "J": "j_function"}
for _mode, _ending in _ENDINGS.items():
    announce("distance_function", _ending, f", mode={_mode!r}")


@documented
def k_function(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    null: Literal["labels", "csr", "inhomogeneous"] = "labels",
    intensity: str = "adaptive",
    intensity_bandwidth: float | str = "scott",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Estimate Ripley's K: the targets within r of a source cell, over the targets' density.

    Values above `expected` mean attraction. For p-values, use :func:`~tissuestat.tl.kamp` or
    :func:`~tissuestat.tl.envelope_test`.

    Returns
    -------
    Stores `uns["{cluster_key}_k_function"]` or, with `copy`, returns it. Its `table` is a curve table.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> ts.tl.k_function(adata, "cell_type", groups=["immune"], radii=[10], null="csr")
    >>> ts.get.table(adata, "cell_type_k_function")["expected"].round().tolist()
    [314.0]
    """
    weighting = _weighting(null, intensity, intensity_bandwidth, cluster_key)
    destination = Destination.of(adata, table_key, cluster_key, "k_function", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window, **weighting.request)
    summary = make_summary("K", images, radii, correction)
    return _run("k_function", summary, null, weighting, images, images.pairs(pairs, groups), destination)


@documented
def l_function(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    null: Literal["labels", "csr", "inhomogeneous"] = "labels",
    intensity: str = "adaptive",
    intensity_bandwidth: float | str = "scott",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Estimate Besag's L, the square root of K / π, whose noise is about the same at all radii.

    Under `null="labels"`, `expected` is the same root of K's mean.

    Returns
    -------
    Stores `uns["{cluster_key}_l_function"]` or, with `copy`, returns it. Its `table` is a curve table.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.l_function(adata, "cell_type", groups=["immune"], radii=[50])
    >>> (ts.get.table(adata, "cell_type_l_function")["excess"] > 0).tolist()
    [True]
    """
    weighting = _weighting(null, intensity, intensity_bandwidth, cluster_key)
    destination = Destination.of(adata, table_key, cluster_key, "l_function", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window, **weighting.request)
    summary = make_summary("L", images, radii, correction)
    return _run("l_function", summary, null, weighting, images, images.pairs(pairs, groups), destination)


@documented
def pair_correlation(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    null: Literal["labels", "csr", "inhomogeneous"] = "labels",
    intensity: str = "adaptive",
    intensity_bandwidth: float | str = "scott",
    estimator: Literal["kernel", "spline"] = "kernel",
    bandwidth: float | None = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Estimate the pair correlation g: the targets' density at distance r from a source, over their mean density.

    Unlike K it is not cumulative, so it shows at which distances types attract. It is the summary of
    SpaceANOVA (Seal et al.).

    Parameters
    ----------
    estimator
        `"kernel"` smooths the distances with an Epanechnikov kernel. It is NaN at r = 0, and at radii below
        the bandwidth it is too large, which `null="labels"` allows for and the other nulls do not.
        `"spline"` differentiates K as SpaceANOVA does, and smooths so hard that it stays close to K / πr².
    bandwidth
        The kernel's half-width, one for all images. By default, 0.15 over the root of the median image's
        density of cells.

    Returns
    -------
    Stores `uns["{cluster_key}_pair_correlation"]` or, with `copy`, returns it. Its `table` is a curve table,
    and `params["bandwidth"]` is the half-width used.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> ts.tl.pair_correlation(adata, "cell_type", groups=["other"], radii=[30, 60], bandwidth=10)
    >>> ts.get.table(adata, "cell_type_pair_correlation")["observed"].round(1).tolist()
    [1.0, 1.0]
    """
    weighting = _weighting(null, intensity, intensity_bandwidth, cluster_key)
    destination = Destination.of(adata, table_key, cluster_key, "pair_correlation", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window, **weighting.request)
    summary = make_summary("g", images, radii, correction, estimator, bandwidth)
    return _run("pair_correlation", summary, null, weighting, images, images.pairs(pairs, groups), destination)


@documented
def distance_function(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    mode: Literal["G", "F", "J"] = "G",
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    null: Literal["labels", "csr", "inhomogeneous"] = "labels",
    intensity: str = "adaptive",
    intensity_bandwidth: float | str = "scott",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Estimate how far the nearest target is, from a source cell or from anywhere.

    At each radius only the reference points at least that far from the boundary count (the border
    correction). Where none is left, or J would divide by 0, the value is NaN.

    Parameters
    ----------
    mode
        `"G"`: the share of the sources with a target within r. `"F"`: the same share of the window, which
        does not depend on the source. `"J"`: (1 − G) / (1 − F), which is below 1 under attraction.

    Returns
    -------
    Stores `uns["{cluster_key}_nearest_neighbor"]` for G, `uns["{cluster_key}_empty_space"]` for F or
    `uns["{cluster_key}_j_function"]` for J or, with `copy`, returns it. Its `table` is a curve table.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.distance_function(adata, "cell_type", mode="J", groups=["immune"], radii=[30])
    >>> (ts.get.table(adata, "cell_type_j_function")["observed"] < 1).tolist()
    [True]
    """
    check_option("mode", mode, _ENDINGS)
    weighting = _weighting(null, intensity, intensity_bandwidth, cluster_key)
    destination = Destination.of(adata, table_key, cluster_key, _ENDINGS[mode], key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window, **weighting.request)
    summary = make_summary(mode, images, radii)
    return _run(
        "distance_function", summary, null, weighting, images, images.pairs(pairs, groups), destination, mode=mode
    )


def _weighting(null: str, intensity: str, bandwidth: float | str, cluster_key: Any) -> Weighting:
    check_option("null", null, NULLS)
    if null != "inhomogeneous" and (intensity, bandwidth) != ("adaptive", "scott"):
        raise ValueError(f"`intensity` and its bandwidth have no effect with null={null!r}. Pass null='inhomogeneous'.")
    return Weighting.of((intensity or "adaptive") if null == "inhomogeneous" else None, bandwidth, cluster_key)


def _run(
    tool: str,
    summary: Summary,
    null: str,
    weighting: Weighting,
    images: Images,
    pairs: Ints,
    destination: Destination,
    **own: Any,
) -> Result | None:
    weighting.check(images, pairs)
    statistic = partial(summary_curves, summary=summary, null=null, intensities=weighting.intensities)
    table = compute_curves(images, pairs, summary.radii, statistic, tool, cause=weighting.cause_of_gaps)
    params = image_params(images, pairs) | summary_params(summary) | weighting.params | own | {"null": null}
    return destination.deliver(tool, params, table=table, **window_table(images))
