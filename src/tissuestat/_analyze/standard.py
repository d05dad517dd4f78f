"""From cells to one answer, with the tools and settings that suit most studies."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import anndata as ad
import numpy as np

from .. import get
from .._cells import Data, as_list, single_source, surveying_once
from .._core import Seed, Streams, check_option, keep_notes, noting, warning_once
from .._version import __version__
from .checks import check_images, slides_in
from .steps import RECORD_KEY, StandardAnalysis

STEPS = ("quality", "pairs", "niches", "markers")


def analyze(
    adata: Data,
    cluster_key: str | Sequence[str] = "cell_type",
    *,
    library_key: str | None = None,
    subject_key: str | None = None,
    group_key: str | None = None,
    interaction_key: str | None = None,
    outcome_key: str | None = None,
    event_key: str | None = None,
    event_value: Any = None,
    reference: Any = None,
    covariates: Sequence[str] = (),
    paired: bool = False,
    groups: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    region_key: str | None = None,
    strata_key: str | None = None,
    steps: Sequence[str] | None = None,
    markers: bool | Sequence[str] = False,
    layer: str | None = None,
    predict: bool = False,
    z: bool | Literal["auto"] = "auto",
    images: ad.AnnData | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    coordinate_system: str | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> ad.AnnData | None:
    """Find which cell types keep together or apart, and whether that differs between your subjects.

    Give `group_key` or `outcome_key` as for :func:`~tissuestat.tl.screen`. With neither, it asks what holds across
    your subjects; with fewer than three of those, each image is tested on its own. The question is checked before
    anything is computed, and after an error or Ctrl-C `adata` is as it was. :func:`~tissuestat.report` then writes up
    the results.

    =========== ================================================================================ ==========
    Step        What runs                                                                        By default
    =========== ================================================================================ ==========
    `quality`   :func:`~tissuestat.tl.quality`                                                   yes
    `pairs`     :func:`~tissuestat.tl.kamp` at `radii="scales"`, two-sided, without edge         yes
                correction and with each two types once; then :func:`~tissuestat.tl.screen`
    `niches`    :func:`~tissuestat.pp.find_niches` on all types, whatever `groups` says;         with three
                :func:`~tissuestat.tl.niche_share`; with a group or an outcome, `screen`         types
    `markers`   :func:`~tissuestat.tl.marker_proximity`, then `screen`                           no
    =========== ================================================================================ ==========

    Parameters
    ----------
    adata
        An AnnData or a SpatialData. Or a collection: a folder of `.h5ad` files and `.zarr` stores, a list or mapping
        of those or of AnnData objects, or an `AnnCollection`.
    cluster_key
        The `obs` column of cell types, or a list of boolean or 0/1 columns of markers.
    library_key
        The `obs` column that names the image. Without it, an AnnData is one image, and so is each of a collection.
    subject_key
        The `obs` column that names the patient or animal. Without it, each image counts as one, and a warning names
        any column that looks like it.
    group_key
        The `obs` column with two or more groups.
    interaction_key
        A second column of groups: does the difference between the levels of `group_key` depend on it?
    outcome_key
        In place of `group_key`: the column with each subject's score or, with `event_key`, survival time.
    event_key
        The column that is true or 1 for an event, and false or 0 for a censored time.
    event_value
        The value of `event_key` that marks an event, such as `"Dead"`, or a list of them.
    reference
        The group that the others are set against. By default, every two groups are set against each other.
    covariates
        `obs` columns to adjust for.
    paired
        Subjects have images in several groups, as before and after treatment.
    groups
        The types to report; other cells stay as background. A mapping merges types, as in `{"immune": ["T", "B"]}`.
    region_key
        An `obs` column of regions, each of which is analysed on its own.
    strata_key
        An `obs` column within whose levels the labels are shuffled.
    steps
        The steps to run. With `[]`, the arguments are only checked.
    markers
        Add the step `markers`, for these names in `var_names` or `obs`; with `True`, for all of `var_names`.
    layer
        The layer from which that step reads, in place of `X`.
    predict
        Also ask :func:`~tissuestat.tl.predict` whether the pairs predict the group or outcome of unseen subjects.
    z
        Whether a third coordinate is a depth. `"auto"` takes it for one if cells lie above each other, and says what
        it decided. If it is left out, x and y are copied to `obsm["{spatial_key}_flat"]`.
    images
        For a collection: what :func:`~tissuestat.get.libraries` returned for the same `library_key` and `cluster_key`,
        with the columns of a clinical sheet added to it.
    spatial_key
        The key of the coordinates in `obsm`.
    table_key
        The table to use if `adata` is a SpatialData.
    coordinate_system
        For a SpatialData, the coordinate system into which the cells are transformed.
    rng
        A seed or a `numpy.random.Generator`.
    n_jobs
        The number of threads. Results do not depend on it.
    client
        A `dask.distributed.Client` whose workers read and count the images.
    show_progress_bar
        Show a bar, with the time left, for each step that takes over a second.

    Returns
    -------
    Stores the tools' results under their usual keys, such as `"cell_type_kamp_screen"`, which
    `uns["tissuestat_analysis"]["keys"]` lists. For a collection, it returns them in an AnnData with a row for each
    image.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(rng=0)
    >>> ts.analyze(adata, "cell_type", library_key="image", subject_key="patient", group_key="group")
    >>> ts.get.table(adata, "cell_type_kamp_screen").nsmallest(1, "pvalue")[["source", "target"]].values.tolist()
    [['T cell', 'T cell']]
    """
    source = single_source(adata, table_key)
    if source is not None and images is not None:
        raise ValueError("`images` describes a collection. For one AnnData, put the columns into its `obs`.")
    cells = adata if source is not None else slides_in(adata)
    if not isinstance(z, bool):
        check_option("z", z, ["auto"])
    for step in as_list(STEPS if steps is None else steps):
        check_option("step", step, STEPS)
    place: dict[str, Any] = {"spatial_key": spatial_key, "table_key": table_key, "coordinate_system": coordinate_system}
    execution = {"n_jobs": n_jobs, "client": client, "show_progress_bar": show_progress_bar}
    question = {
        "subject_key": subject_key,
        "group_key": group_key,
        "interaction_key": interaction_key,
        "outcome_key": outcome_key,
        "event_key": event_key,
        "event_value": event_value,
        "reference": reference,
        "covariates": as_list(covariates),
        "paired": paired,
    }
    seed = Streams.seeded(rng).entropy
    if images is None:
        images = get.libraries(cells, library_key, cluster_key=cluster_key, **place, **execution)
    else:
        check_images(images, [library_key or "library", *as_list(cluster_key)])
        images = images.copy()
    analysis = StandardAnalysis(
        cells=cells,
        table=images if source is None else source.adata,
        images=images,
        cluster_key=cluster_key,
        place=place | {"library_key": library_key},
        scope={"groups": groups, "region_key": region_key, "strata_key": strata_key},
        question=question,
        execution=execution,
        levels={"markers": None if isinstance(markers, bool) else as_list(markers), "layer": layer},
        rng=seed,
    )
    wanted = analysis.default_steps if steps is None else as_list(steps)
    if markers is not False:
        wanted.append("markers")
    if predict:
        wanted.append("pairs")
    with _restored_on_failure(analysis.table), warning_once(), surveying_once():
        with noting() as said:
            analysis.check()
            if "markers" in wanted or layer is not None:
                analysis.check_markers("markers" in wanted)
            if predict:
                analysis.check_prediction()
            analysis.settle_depth(z)
        is_check = steps is not None and not len(steps)
        chosen = [] if is_check else [step for step in STEPS if step in wanted]
        for step in chosen:
            getattr(analysis, step)()
        if predict and chosen:
            analysis.predict()
        keep_notes(analysis.table.uns, "analyze", said)
        record = {"version": __version__, "steps": np.array(chosen, object), "entropy": str(seed)}
        keys = analysis.table.uns.get(RECORD_KEY, {}).get("keys", {}) | analysis.keys
        analysis.table.uns[RECORD_KEY] = record | {"keys": keys}
    return images if source is None else None


@contextmanager
def _restored_on_failure(adata: ad.AnnData) -> Iterator[None]:
    """Take back what earlier steps stored, if a later one fails or is interrupted."""
    uns, obs, obsm = dict(adata.uns), adata.obs.copy(deep=False), dict(adata.obsm)
    try:
        yield
    except BaseException:
        if not adata.is_view:  # a view has not been written to
            adata.uns, adata.obs = uns, obs
            for key in set(adata.obsm) - set(obsm):
                del adata.obsm[key]
        raise
