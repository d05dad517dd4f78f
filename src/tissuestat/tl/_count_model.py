"""The model of cell counts."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._cohort.design import check_independent, dummies
from .._cohort.models import CORRELATIONS, poisson_gee
from .._core.arrays import Floats, Ints
from .._core.messages import check_option, listing, warn
from .._core.tasks import Spread
from .._core.workers import Workers
from .._inputs.cells import read_libraries, rows_by_library
from .._inputs.images import Image, Images, read_images
from .._inputs.names import Coded, as_list, encode
from .._inputs.sources import Data, InMemory
from .._inputs.subjects import Subjects, obs_of
from .._inputs.survey import WindowLike
from .._results.results import Destination, Result, image_params
from .._results.tables import categorical, frame, gather, stacked
from ._docs import documented_for_cohorts


@documented_for_cohorts
def count_model(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    groups: Sequence[Any] | None = None,
    region_key: str | None = None,
    covariates: Sequence[str] = (),
    correlation: Literal["exchangeable", "independence", "unstructured"] = "exchangeable",
    subject_key: str | None = None,
    library_key: str | None = None,
    spatial_key: str = "spatial",
    window: WindowLike = "hull",
    table_key: str | None = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Model the number of cells per unit of area by type, tissue region and the subject's covariates.

    A Poisson GEE with an estimated scale is fitted to a count for each subject, type and region, zeros
    included (González et al.). The offset is the logarithm of the subject's summed window areas. The
    robust p-values need about 40 subjects; with fewer they are too small.

    Parameters
    ----------
    adata
        An AnnData or SpatialData of cells.
    groups
        The types to count; by default, all. The first is the reference.
    region_key
        An `obs` column that names each cell's tissue region, such as tumour or stroma. All regions share the
        offset, so a region's term also reflects its size. Cells without a region are not counted.
    correlation
        The working correlation between the counts of one subject.
    library_key
        The `obs` column that names the image.

    Returns
    -------
    Stores `uns["{cluster_key}_count_model"]` or, with `copy`, returns it. Its tables:

    - `table`: for each `term`, `coef` (a log rate ratio), `naive_se`, `robust_se` and the robust `pvalue`;
    - `counts`: the `count` and `area` of each `subject`, `source` type and `region`.

    `params["scale"]` is the overdispersion.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(20, rng=0)
    >>> ts.tl.count_model(adata, "cell_type", groups=["T cell", "tumor"], library_key="image", subject_key="patient")
    >>> ts.get.table(adata, "cell_type_count_model")["term"].tolist()
    ['Intercept', 'cell_type[tumor]']
    """
    check_option("correlation", correlation, CORRELATIONS)
    source = obs_of(adata, table_key)
    destination = Destination.of(adata, table_key, cluster_key, "count_model", key_added, copy)
    workers = Workers(n_jobs, None, show_progress_bar)
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, workers, window)
    kinds, subjects = images.groups(groups), Subjects(source, images.names, library_key, subject_key)
    types, regions = [images.types[kind] for kind in kinds], _regions(source, region_key)
    counts, areas = _count(source, images, subjects, kinds, regions)
    design, complete = subjects.design(covariates, areas > 0)
    subjects.keep_complete(complete, len(design.terms) + 3, ["area", *as_list(covariates)])
    counts, areas = counts[complete], areas[complete]
    for names, axes in ((types, (0, 2)), (regions.names, (0, 1))):
        if empty := [name for name, total in zip(names, counts.sum(axis=axes), strict=True) if not total]:
            raise ValueError(f"No cell is counted for {listing(empty)}, so no rate exists. Leave it out.")

    subject, kind, region = np.indices(counts.shape).reshape(3, -1)
    levels = [dummies(codes, np.arange(1, size)) for codes, size in zip((kind, region), counts.shape[1:], strict=True)]
    matrix = np.column_stack([np.ones(counts.size), *levels, design.matrix[complete][subject]])
    terms = [
        "Intercept",
        *(f"{cluster_key if isinstance(cluster_key, str) else 'marker'}[{name}]" for name in types[1:]),
    ]
    terms += [f"{region_key}[{name}]" for name in regions.names[1:]] + design.terms
    check_independent(matrix[:, 1:], terms[1:])
    fit = poisson_gee(counts.reshape(len(counts), -1), matrix, areas, correlation)
    if not fit:
        warn("The count model did not converge, so its table is NaN. Try correlation='independence' or fewer terms.")
    columns = stacked([fit], ["coef", "naive_se", "robust_se", "pvalue"], (len(terms),))
    rows = {
        "subject": categorical(np.flatnonzero(complete)[subject], subjects.names),
        "source": categorical(kind, types),
        "region": categorical(region, regions.names),
        "count": counts,
        "area": areas[subject],
    }
    params = image_params(images) | {"groups": types, "region_key": region_key, "subject_key": subject_key}
    params |= {"covariates": as_list(covariates), "correlation": correlation, "scale": fit.get("scale", np.nan)}
    table = frame({"term": categorical(np.arange(len(terms)), terms)} | columns)
    return destination.deliver("count_model", params, table=table, counts=frame(rows))


def _regions(source: InMemory, region_key: str | None) -> Coded:
    if region_key is None:
        return Coded(np.zeros(source.adata.n_obs, np.int8), ["all"])
    coded = encode(source.read("obs", region_key, "region_key"))
    if missing := (coded.codes < 0).sum():
        warn(f"{missing:,} cell(s) have no {region_key!r} and are not counted.")
    return coded.trimmed()


def _count(
    source: InMemory, images: Images, subjects: Subjects, kinds: list[int], regions: Coded
) -> tuple[Ints, Floats]:
    """Count the cells by subject, type and region, and sum the areas. An image with no area adds to neither."""
    rows = rows_by_library(read_libraries(source, images.request.library_key, source.adata.n_obs))

    def count(image: Image, spread: Spread) -> dict[str, Any]:
        codes, size = regions.codes[rows[image.name]] + 1, len(regions.names) + 1
        return {"n_cells": [np.bincount(codes[image.pattern.is_of(kind)], minlength=size)[1:] for kind in kinds]}

    by_image = gather(images, count, {"n_cells": (len(kinds), len(regions.names))}, "count_model")["n_cells"]
    areas = np.array([window.area for window in images.windows])
    if flat := [name for name, area in zip(images.names, areas, strict=True) if not area]:
        warn(f"{len(flat):,} image(s) have no area and are not counted: {listing(flat)}.")
    used, counts = (subjects.of_image >= 0) & (areas > 0), np.zeros((len(subjects.names), *by_image.shape[1:]), int)
    np.add.at(counts, subjects.of_image[used], by_image[used])
    return counts, np.bincount(subjects.of_image[used], areas[used], len(subjects.names)).astype(float)
