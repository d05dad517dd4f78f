"""The global envelope test."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Ints
from .._core.messages import check_count, check_number, check_option, listing
from .._core.tasks import Seed, Streams
from .._core.workers import Workers
from .._geometry.pattern import ANY
from .._image.envelope_tests import EnvelopeTest
from .._inference.combine import CORR_METHODS, adjusted
from .._inference.envelope import check_draws
from .._inference.monte_carlo import ALTERNATIVES
from .._inputs.images import Images, read_images
from .._inputs.sources import Data
from .._inputs.survey import WindowLike
from .._results.results import Destination, Result, image_params, window_table
from .._results.tables import COUNTS, compute, curve_shapes, curve_table, frame, index_columns, warn_of_gaps
from ._docs import documented
from ._estimators import Weighting, make_summary, summary_params


@documented
def envelope_test(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    statistic: Literal["K", "L", "g", "F", "G", "J", "J_difference"] = "L",
    null: Literal["labels", "shift", "csr"] = "labels",
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    estimator: Literal["kernel", "spline"] = "kernel",
    bandwidth: float | None = None,
    intensity: str | None = None,
    intensity_bandwidth: float | str = "scott",
    shift_radius: float | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    n_perms: int = 2999,
    alpha: float = 0.05,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test a whole curve at once, and show at which radii it departs from the null.

    Curves are ordered by extreme rank length (Myllymäki et al. 2017). Ties aside, the observed curve leaves
    the band exactly when `pvalue` is at most `alpha`. Radii at which any curve is undefined are left out.

    Parameters
    ----------
    statistic
        A summary function. `"J_difference"` is J from a type to any cell, less J of all cells; its pairs
        are `(type, "*")`.
    null
        `"labels"` shuffles the labels over the cells, and is the only null that holes cannot fool. `"shift"`
        tests whether two types are independent: it moves the targets as one block, and looks only at the
        window eroded by `shift_radius`. `"csr"` scatters the cells anew, evenly or by `intensity`.
    estimator
        For g, as in :func:`~tissuestat.tl.pair_correlation`.
    bandwidth
        For g, as in :func:`~tissuestat.tl.pair_correlation`.
    intensity
        Use the inhomogeneous statistic, with an `"adaptive"` or `"fixed"` estimate or with an `obs` column of
        each cell's own type's intensity. Estimates are made anew for each draw, or move with shifted cells.
    shift_radius
        The longest shift; by default, an eighth of the median image's shorter side. The test has power
        against attraction over shorter ranges than this.
    alternative
        `"greater"` or `"less"` tests for a curve above or below the null alone.
    alpha
        The level of the band.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is all rows of the table.

    Returns
    -------
    Stores `uns["{cluster_key}_envelope_test"]` or, with `copy`, returns it. Its tables:

    - `table`: `pvalue` and `pvalue_adj` for each image and pair;
    - `by_radius`: a curve table whose `expected` is the mean of the draws, with the band's `lower` and `upper`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, clustered=True, rng=0)
    >>> ts.tl.envelope_test(adata, "cell_type", groups=["immune"], n_perms=199, rng=0)
    >>> (ts.get.table(adata, "cell_type_envelope_test")["pvalue"] <= 0.05).tolist()
    [True]
    """
    check_option("statistic", statistic, ("K", "L", "g", "F", "G", "J", "J_difference"))
    check_option("null", null, ("labels", "shift", "csr"))
    check_option("alternative", alternative, ALTERNATIVES)
    check_option("corr_method", corr_method, CORR_METHODS)
    check_count("n_perms", n_perms, 1)
    check_number("alpha", alpha, 0, 1)
    check_draws(n_perms, alpha)
    weighting, streams = Weighting.of(intensity, intensity_bandwidth, cluster_key), Streams.seeded(rng)
    destination = Destination.of(adata, table_key, cluster_key, "envelope_test", key_added, copy)
    workers = Workers(n_jobs, client, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window, **weighting.request)
    chosen, summary = (
        _pairs(images, pairs, groups, statistic, null),
        make_summary(statistic, images, radii, correction, estimator, bandwidth),
    )
    weighting.check(images, chosen)
    options: dict[str, Any] = {
        "null": null,
        "shift_radius": _shift_radius(images, shift_radius, null),
        "n_perms": n_perms,
        "alpha": alpha,
        "alternative": alternative,
    }
    shapes = curve_shapes(images, chosen, summary.radii, ["lower", "upper"]) | {"pvalue": (len(chosen), 1)}
    test = EnvelopeTest(summary=summary, intensities=weighting.intensities, **options)
    arrays = compute(images, chosen, test, shapes, "envelope_test", streams)
    pvalue = arrays.pop("pvalue")
    warn_of_gaps(images, chosen, pvalue, weighting.cause_of_gaps)

    columns = index_columns(images.names, images.types, chosen) | {
        "pvalue": pvalue,
        "pvalue_adj": adjusted(pvalue, corr_method),
    }
    table = frame(columns | {name: arrays[name][..., 0].copy() for name in (*COUNTS, "area")})
    params = image_params(images, chosen) | summary_params(summary) | weighting.params | options
    params |= {"statistic": statistic, "corr_method": corr_method, "entropy": str(streams.entropy)}
    by_radius = curve_table(images, chosen, summary.radii, arrays)
    return destination.deliver("envelope_test", params, table=table, by_radius=by_radius, **window_table(images))


def _pairs(images: Images, pairs: Any, groups: Any, statistic: str, null: str) -> Ints:
    if statistic == "J_difference":
        chosen = images.pairs(
            [(images.types[kind], ANY) for kind in images.groups(groups)] if pairs is None else pairs, groups
        )
        if null != "labels" or (chosen[:, 1] != len(images.types) - 1).any():
            raise ValueError(f"'J_difference' tests random labelling. Use null='labels' and pairs (type, {ANY!r}).")
        return chosen
    if null != "shift":
        return images.pairs(pairs, groups)
    chosen = images.distinct_pairs(pairs, groups, "A type cannot be shifted against itself; use another `null`.")
    images.refuse_any(chosen, "it includes the source, which does not move")
    return chosen


def _shift_radius(images: Images, radius: float | None, null: str) -> float | None:
    if null != "shift":
        if radius is not None:
            raise ValueError(f"`shift_radius` has no effect with null={null!r}. Pass null='shift', or leave it out.")
        return None
    windows = images.spanned
    if radius is None:
        radius = float(np.median([min(window.sides) for window in windows.values()] or [1])) / 8
    check_number("shift_radius", radius)
    if eroded := [name for name, window in windows.items() if not window.eroded(radius).area]:
        raise ValueError(
            f"A shift of up to {radius:g} erodes the whole window of {len(eroded):,} image(s): {listing(eroded)}. "
            "Choose a smaller `shift_radius`, in the unit of the coordinates, or leave these images out."
        )
    return float(radius)
