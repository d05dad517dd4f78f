"""The KAMP tool."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

from .._cells import Data, WindowLike
from .._core import Seed, Streams
from .._image import Kamp
from .._results import SHUFFLED_LABELS, WROBEL_2024, ImageTool, Result
from ._by_pair import by_pair_table, check_kamp_options, kamp_methods
from ._call import Execution
from ._image_call import CellInput, Groups, ImageCall, Radii, Scope, image_tool
from ._k_function import RIPLEY_K

KAMP = ImageTool(
    "kamp",
    measure=RIPLEY_K,
    null=SHUFFLED_LABELS,
    uses_window=True,
    in_volumes=True,
    test="the Cauchy combination of the p-values of the radii",
    methods=kamp_methods,
    paper=WROBEL_2024,
)


@image_tool(KAMP)
def kamp(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Groups = None,
    library_key: str | None = None,
    region_key: str | None = None,
    strata_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    coordinate_system: str | None = None,
    radii: Radii = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    alternative: Literal["greater", "less", "two-sided"] = "greater",
    thin: float = 0.0,
    n_perms: int = 0,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether cell types cluster or keep together more than the tissue around them does.

    Ripley's K is compared with its exact mean and variance over all permutations of the labels
    (KAMP; Wrobel and Song 2024). Holes and tears are part of that null, so they do not pass for
    clustering. The p-values in `table` hold for one radius chosen in advance. Those in `by_pair` hold for
    the whole curve.

    Parameters
    ----------
    {shared}
    strata_key
        An `obs` column within whose levels the labels are shuffled, such as compartments or lineages. Pairs of cells
        across levels still count. Cells without a level form one more. An image may hold at most 64.
    alternative
        `"greater"` tests for more close pairs than chance gives, `"less"` for fewer, `"two-sided"` for either.
    thin
        Drop each cell with this probability first (KAMP lite). The window stays that of all cells.
    n_perms
        Also shuffle the labels this many times, for a Monte Carlo p-value.
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is all rows of `by_pair`.

    Returns
    -------
    Stores `uns["{cluster_key}_kamp"]` or, with `copy`, returns it. Its `table` is a curve table of K with

    - `variance` and `z`, under the permutation null;
    - `pvalue`, from a gamma law that allows for the skewness of K, and at least 1e-300;
    - `pvalue_normal`, the paper's, which is too small for rare types;
    - `pvalue_permutation`, if `n_perms` is given.

    Its `by_pair` has a row for each image and pair, with one `pvalue` for all radii (their Cauchy combination),
    `pvalue_adj` and the counts.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, clustered=True, rng=0)
    >>> ts.tl.kamp(adata, "cell_type", groups=["immune"], radii=[25, 50])
    >>> (ts.get.table(adata, "cell_type_kamp")["pvalue"] < 0.001).tolist()
    [True, True]
    >>> (ts.get.table(adata, "cell_type_kamp", "by_pair")["pvalue"] < 0.001).tolist()
    [True]
    """
    check_kamp_options(correction, alternative, thin, n_perms)
    cells = CellInput(adata, cluster_key, library_key, region_key, spatial_key, table_key, coordinate_system)
    scope = Scope(groups=groups, pairs=pairs, strata_key=strata_key, window=window)
    execution = Execution(key_added, copy, n_jobs, show_progress_bar, client)
    call = ImageCall(KAMP, cells, scope, execution, Streams.seeded(rng), corr_method)
    chosen = call.pairs()
    test = Kamp(call.radii(radii, correction), correction, alternative, float(thin), n_perms, call.images.dimension)
    at_once = test.images_at_once(len(chosen)) if strata_key is None else 1
    table = call.table_of(call.run_together(test, at_once, chosen, len(test.radii)), chosen, test.radii)
    by_pair = by_pair_table(table, len(test.radii), corr_method)
    return call.store(chosen, asdict(test), table=table, by_pair=by_pair)
