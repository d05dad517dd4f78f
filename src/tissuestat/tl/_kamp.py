"""The KAMP tool."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._core import Seed, check_count, check_number
from .._image import Kamp
from .._inputs import Data, WindowLike
from .._results import Result, window_table
from ._docs import documented
from ._image_call import ImageCall


@documented
def kamp(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    region_key: str | None = None,
    strata_key: str | None = None,
    spatial_key: str = "spatial",
    table_key: str | None = None,
    coordinate_system: str | None = None,
    radii: ArrayLike | None = None,
    window: WindowLike = "hull",
    correction: Literal["translation", "isotropic", "none"] = "translation",
    alternative: Literal["greater", "less", "two-sided"] = "greater",
    thin: float = 0.0,
    n_perms: int = 0,
    rng: Seed = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether cell types cluster or keep together more than the tissue around them does.

    Ripley's K is compared with its exact mean and variance over all permutations of the labels
    (KAMP; Wrobel and Song 2024). Holes and tears are part of that null, so they do not pass for
    clustering. The p-values hold for one image, pair and radius chosen in advance; to test a whole
    curve, use :func:`~tissuestat.tl.envelope_test`.

    Parameters
    ----------
    {shared}
    alternative
        `"greater"` tests for more close pairs than chance gives, `"less"` for fewer, `"two-sided"` for either.
    thin
        Drop each cell with this probability first (KAMP lite). The window stays that of all cells.
    n_perms
        Also shuffle the labels this many times, for a Monte Carlo p-value.

    Returns
    -------
    Stores `uns["{cluster_key}_kamp"]` or, with `copy`, returns it. Its `table` is a curve table of K with

    - `variance` and `z`, under the permutation null;
    - `pvalue`, whose upper tail is from a gamma law and stays calibrated for rare types;
    - `pvalue_normal`, the paper's, which is too small for rare types;
    - `pvalue_permutation`, if `n_perms` is given.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, clustered=True, rng=0)
    >>> ts.tl.kamp(adata, "cell_type", groups=["immune"], radii=[25, 50])
    >>> (ts.get.table(adata, "cell_type_kamp")["pvalue"] < 0.001).tolist()
    [True, True]
    """
    check_number("thin", thin, 0, 1, "[)")
    check_count("n_perms", n_perms, 0)
    call = ImageCall("kamp", locals())
    chosen = call.pairs()
    test = Kamp(call.radii(), correction, alternative, float(thin), n_perms)
    table = call.curve_table(test, chosen, test.radii)
    return call.store(chosen, asdict(test), table=table, **window_table(call.images))
