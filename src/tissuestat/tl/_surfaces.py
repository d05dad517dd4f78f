"""The tools that make maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.workers import Workers
from .._image import surfaces
from .._inputs.images import read_images
from .._inputs.names import as_list
from .._inputs.sources import Data
from .._inputs.survey import WindowLike
from .._results.results import Destination, Result
from ._docs import documented
from ._maps import Maps


@documented
def intensity(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    window: WindowLike = "hull",
    bandwidth: float | str = "scott",
    adaptive: bool = False,
    resolution: int | tuple[int, int] = 128,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Map the number of cells of each type per unit of area.

    Gaussian kernels are divided by their mass inside the window, so the map does not fade at its edge.

    Parameters
    ----------
    groups
        The types to map; by default, all. `"*"` is all cells together.
    bandwidth
        The kernel's standard deviation, or `"scott"` or `"oversmoothing"` for each type in each image.

    Returns
    -------
    Stores `uns["{cluster_key}_intensity"]` or, with `copy`, returns it. `table` has a row for each surface, with
    its `bandwidth` and bounds; `values` holds the surfaces by row, y and x, NaN outside the window.
    :func:`~tissuestat.get.surface` returns one of them.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> ts.tl.intensity(adata, "cell_type", groups=["immune"])
    >>> surface = ts.get.surface(adata, "cell_type_intensity")
    >>> round(float(surface.stack().mean()), 4)
    0.0005
    """
    maps = Maps.of(surfaces.intensities, bandwidth, adaptive, resolution)
    destination = Destination.of(adata, table_key, cluster_key, "intensity", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window)
    params, contents = maps.run(images, np.array(images.groups(groups, with_any=True)), "intensity")
    return destination.deliver("intensity", params, **contents)


@documented
def type_probability(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    window: WindowLike = "hull",
    bandwidth: float | str = "scott",
    adaptive: bool = False,
    resolution: int | tuple[int, int] = 128,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Map the chance that a cell at each place is of each type, and which type is the most likely.

    Each type's intensity is divided by the sum over `groups`. :func:`~tissuestat.tl.segregation` tests
    whether these maps are flat.

    Parameters
    ----------
    groups
        The types among which to share; by default, all. Other cells are ignored.
    bandwidth
        The kernel's standard deviation, or `"scott"` or `"oversmoothing"` for the cells of all `groups`.

    Returns
    -------
    Stores `uns["{cluster_key}_type_probability"]` or, with `copy`, returns it. It holds `table` and `values` as
    :func:`~tissuestat.tl.intensity` does, and `dominant`: by image, y and x, the position of the most likely
    type in `params["groups"]`, or -1. Places over eight bandwidths from every cell are NaN.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> ts.tl.type_probability(adata, "cell_type")
    >>> ts.get.surface(adata, "cell_type_type_probability", name="dominant").iloc[64, 64]
    'other'
    """
    maps = Maps.of(surfaces.type_probabilities, bandwidth, adaptive, resolution)
    destination = Destination.of(adata, table_key, cluster_key, "type_probability", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window)
    params, contents = maps.run(images, np.array(images.groups(groups)), "type_probability")
    by_image = np.split(contents["values"], len(images.names))
    dominant = np.array([np.where(np.isnan(own[0]), -1, own.argmax(axis=0)) for own in by_image], np.int32)
    return destination.deliver("type_probability", params, dominant=dominant, **contents)


@documented
def relative_risk(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    window: WindowLike = "hull",
    bandwidth: float | str = "oversmoothing",
    adaptive: bool = False,
    resolution: int | tuple[int, int] = 128,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Map where one type is more common than another, given how common each is overall.

    The surface is the logarithm of the source's density over the target's. Its p-values are asymptotic and
    hold for one pixel at a time: they outline regions worth a look, and are no test of the whole map.

    Parameters
    ----------
    pairs
        `(source, target)` tuples; the target `"*"` is all other cells. By default, all ordered pairs of
        different `groups`.
    bandwidth
        The kernel's standard deviation, or `"scott"` or `"oversmoothing"` for the cells of both types.

    Returns
    -------
    Stores `uns["{cluster_key}_relative_risk"]` or, with `copy`, returns it. It holds `table` and `values` as
    :func:`~tissuestat.tl.intensity` does, and `pvalue`, the upper tail at each pixel. Places over eight
    bandwidths from every cell of either type are NaN.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.relative_risk(adata, "cell_type", pairs=[("immune", "other")])
    >>> ts.get.surface(adata, "cell_type_relative_risk", name="pvalue").shape
    (128, 128)
    """
    maps = Maps.of(surfaces.relative_risks, bandwidth, adaptive, resolution, ("values", "pvalue"))
    destination = Destination.of(adata, table_key, cluster_key, "relative_risk", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window)
    chosen = images.distinct_pairs(pairs, groups, "To compare it with all other cells, use the target '*'.")
    params, contents = maps.run(images, chosen, "relative_risk")
    return destination.deliver("relative_risk", params, **contents)


@documented
def smooth_marks(
    adata: Data,
    markers: str | Sequence[str],
    *,
    layer: str | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    window: WindowLike = "hull",
    bandwidth: float | str = "scott",
    adaptive: bool = False,
    resolution: int | tuple[int, int] = 128,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Map the local mean of markers, by the Nadaraya–Watson estimator with Diggle's edge correction.

    Parameters
    ----------
    markers
        Names in `var_names`, or numeric columns of `obs`. Cells without a value are left out.
    layer
        The layer to read in place of `X`.
    bandwidth
        The kernel's standard deviation, or `"scott"` or `"oversmoothing"` for all cells.

    Returns
    -------
    Stores `uns["{marker}_smooth_marks"]`, for a list `uns["markers_smooth_marks"]`, or, with `copy`, returns it.
    It holds `table` and `values` as :func:`~tissuestat.tl.intensity` does, with the marker as `source`.
    Places over eight bandwidths from every cell are NaN.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> adata.obs["depth"] = adata.obsm["spatial"][:, 0]
    >>> ts.tl.smooth_marks(adata, "depth")
    >>> ts.get.surface(adata, "depth_smooth_marks").iloc[64].dropna().is_monotonic_increasing
    True
    """
    maps = Maps.of(surfaces.smoothed_marks, bandwidth, adaptive, resolution)
    names = tuple(dict.fromkeys(as_list(markers)))
    if not names:
        raise ValueError("No marker was given. Name at least one from `var_names` or `obs`.")
    destination = Destination.of(adata, table_key, markers, "smooth_marks", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, (), library_key, spatial_key, table_key, workers, window, markers=names, layer=layer)
    params, contents = maps.run(images, np.arange(len(names)), "smooth_marks")
    return destination.deliver("smooth_marks", params | {"layer": layer}, **contents)
