"""Tests between groups of subjects."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._cohort.design import check_independent, dummies
from .._cohort.fanova import Fanova
from .._cohort.models import random_intercept
from .._cohort.sample import MEANS
from .._core.arrays import Flags
from .._core.messages import check_count, check_number, check_option
from .._core.tasks import Seed, Streams
from .._core.workers import Workers
from .._inference.combine import CORR_METHODS, adjusted
from .._inference.envelope import check_draws
from .._inputs.cohort import MIN_CELLS, Cohort, read_cohort
from .._inputs.names import Coded, as_list
from .._inputs.sources import Data
from .._inputs.subjects import Design
from .._results.results import Destination, Result
from .._results.tables import stacked
from ._docs import documented_for_cohorts


@documented_for_cohorts
def fanova(
    adata: Data,
    key: str | Result | pd.DataFrame,
    *,
    group_key: str,
    method: Literal["univariate", "multivariate", "graphical"] = "univariate",
    test: Literal["means", "variances"] = "means",
    aggregation: Literal["mean", "diggle", "baddeley", "landau"] = "mean",
    covariates: Sequence[str] = (),
    subject_key: str | None = None,
    library_key: str | None = None,
    value: str = "excess",
    min_cells: int = MIN_CELLS,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    permute: bool = False,
    n_perms: int = 9999,
    alpha: float = 0.05,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    table_key: str | None = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether the curves of two or more groups of subjects differ, for each pair of types.

    This is the functional analysis of variance of SpaceANOVA (Seal et al.) and of the R package GET.
    Radii at which a curve is undefined, or no curve varies, are left out.

    Parameters
    ----------
    method
        `"univariate"` averages the pointwise F ratio of the subjects' curves; `pvalue` is asymptotic, or by
        permutation with `permute` or covariates. `"multivariate"` measures F against the variation between a
        subject's images; `pvalue` permutes subjects. `"graphical"` puts a global envelope around each
        group's mean, which shows where it differs.
    test
        `"variances"` tests the curves' absolute deviations from their group's mean.
    aggregation
        How to combine a subject's images, as in :func:`~tissuestat.tl.aggregate`. `"multivariate"` keeps them apart.
    permute
        Take the univariate `pvalue` and `pvalue_adj` from permuted subjects too. **Set it if you test many pairs**:
        the asymptotic p-value holds at 0.05, but is too small further out, where the adjustment relies on it.
    alpha
        The level of the graphical method's band.

    Returns
    -------
    Stores `uns["{key}_fanova"]` or, with `copy`, returns it. Its tables:

    - `table`: for each pair, `statistic` (the mean F or, if graphical, the most extreme rank), `pvalue`,
      `pvalue_asymptotic` (the paper's, too small for `"multivariate"`), `pvalue_adj`, `n_subjects`, `n_libraries`;
    - `by_radius`: the pointwise F as `statistic` or, if graphical, the same as `by_group`;
    - `by_group`: each `group`'s mean curve as `observed`, adjusted for covariates, the mean of all subjects as
      `expected` and, if graphical, the band's `lower` and `upper`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(30, rng=0)
    >>> ts.tl.kamp(adata, "cell_type", groups=["T cell"], library_key="image")
    >>> ts.tl.fanova(adata, "cell_type_kamp", group_key="group", subject_key="patient")
    >>> (ts.get.table(adata, "cell_type_kamp_fanova")["pvalue"] < 0.01).tolist()
    [True]
    """
    check_option("method", method, ("univariate", "multivariate", "graphical"))
    check_option("test", test, ("means", "variances"))
    check_option("aggregation", aggregation, ("mean",) if method == "multivariate" else MEANS)
    check_option("corr_method", corr_method, CORR_METHODS)
    check_count("n_perms", n_perms, 1)
    check_number("alpha", alpha, 0, 1)
    if method == "graphical":
        check_draws(n_perms, alpha)
    destination = Destination.for_cohort(adata, table_key, key, "fanova", key_added, copy)
    workers, streams = Workers(n_jobs, None, show_progress_bar), Streams.seeded(rng)
    cohort = read_cohort(adata, key, subject_key, library_key, value, min_cells, pairs, table_key, aggregation)
    spare = 3 if method == "univariate" and not permute else 1
    groups, design, complete = _read_groups(cohort, group_key, covariates, spare)
    if method == "multivariate" and (cohort.subjects.of_image >= 0).sum() == len(complete):
        raise ValueError(
            "The multivariate method needs subjects with several images. Pass `subject_key`, or use 'univariate'."
        )

    options: dict[str, Any] = {
        "method": method,
        "test": test,
        "aggregation": aggregation,
        "permute": bool(permute),
        "n_perms": n_perms,
        "alpha": alpha,
    }
    analysis = Fanova(groups.codes, len(groups.names), design.matrix[:, len(groups.names) - 1 :], **options)
    results, counts = cohort.test_pairs(analysis, complete, streams, workers, "fanova")
    cohort.warn_of_failures([result.get("reason", "") for result in results])
    columns, n_radii = stacked(results, ["statistic", "pvalue", "pvalue_asymptotic"]), cohort.values.shape[2]
    table = cohort.table(columns | {"pvalue_adj": adjusted(columns["pvalue"], corr_method)} | counts)
    curves = ["observed", "expected", "lower", "upper"][: 4 if method == "graphical" else 2]
    by_group = cohort.table(
        stacked(results, curves, (len(groups.names), n_radii)), {"group": groups.names}, by_radius=True
    )
    pointwise = {"statistic": stacked(results, ["pointwise"], (n_radii,))["pointwise"]}
    by_radius = by_group.copy() if method == "graphical" else cohort.table(pointwise, by_radius=True)
    params = cohort.params | options | {"group_key": group_key, "covariates": as_list(covariates)}
    params |= {"corr_method": corr_method, "entropy": str(streams.entropy)}
    return destination.deliver("fanova", params, table=table, by_radius=by_radius, by_group=by_group)


@documented_for_cohorts
def mixed_model(
    adata: Data,
    key: str | Result | pd.DataFrame,
    *,
    group_key: str,
    covariates: Sequence[str] = (),
    subject_key: str | None = None,
    library_key: str | None = None,
    value: str = "excess",
    min_cells: int = MIN_CELLS,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    corr_method: str = "fdr_bh",
    table_key: str | None = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Compare groups by the mean of each image's curve, with a random intercept for each subject.

    This follows spicyR. statsmodels estimates the variances by REML, and each term gets a t test with the
    subjects' degrees of freedom. Effects of opposite sign at different radii cancel, which they do not in
    :func:`~tissuestat.tl.fanova`.

    Parameters
    ----------
    corr_method
        How statsmodels adjusts `pvalue_adj`. The family is one term over the pairs.
    n_jobs
        Accepted as by the other tools, but the fits run one at a time.

    Returns
    -------
    Stores `uns["{key}_mixed_model"]` or, with `copy`, returns it. Its `table` has a row for each pair and `term`,
    with `coef`, `se`, `pvalue`, `pvalue_adj`, `n_subjects` and `n_libraries`. A term such as `group[responder]`
    is the difference from the first group, `params["reference"]`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(30, rng=0)
    >>> ts.tl.l_function(adata, "cell_type", groups=["T cell"], library_key="image")
    >>> ts.tl.mixed_model(adata, "cell_type_l_function", group_key="group", subject_key="patient")
    >>> ts.get.table(adata, "cell_type_l_function_mixed_model")["term"].tolist()
    ['group[responder]']
    """
    check_option("corr_method", corr_method, CORR_METHODS)
    destination = Destination.for_cohort(adata, table_key, key, "mixed_model", key_added, copy)
    cohort = read_cohort(adata, key, subject_key, library_key, value, min_cells, pairs, table_key)
    groups, design, complete = _read_groups(cohort, group_key, covariates, spare=2)
    workers = Workers(1, None, show_progress_bar)
    results, counts = cohort.test_pairs(
        lambda sample, *_: random_intercept(sample, design.matrix), complete, Streams(0), workers, "mixed_model"
    )
    cohort.warn_of_failures([result.get("reason", "") for result in results])
    columns = stacked(results, ["coef", "se", "pvalue"], (len(design.terms),))
    columns["pvalue_adj"] = np.column_stack([adjusted(term, corr_method) for term in columns["pvalue"].T])
    columns |= {name: np.repeat(count, len(design.terms)) for name, count in counts.items()}
    params = {
        "group_key": group_key,
        "reference": groups.names[0],
        "covariates": as_list(covariates),
        "corr_method": corr_method,
    }
    return destination.deliver(
        "mixed_model", cohort.params | params, table=cohort.table(columns, {"term": design.terms})
    )


def _read_groups(cohort: Cohort, group_key: str, covariates: Any, spare: int) -> tuple[Coded, Design, Flags]:
    """Return the groups, a design of them and then the covariates, and the subjects that have every value."""
    subjects = cohort.subjects
    groups = subjects.levels(group_key, "group_key")
    design, complete = subjects.design(covariates, groups.codes >= 0)
    groups = subjects.levels(group_key, "group_key", complete)
    sizes = np.bincount(groups.codes[complete], minlength=len(groups.names))
    if (sizes >= 2).sum() < 2:
        found = ", ".join(f"{size} in {name!r}" for name, size in list(zip(groups.names, sizes, strict=True))[:6])
        raise ValueError(
            f"At least 2 groups of 2 {subjects.unit}s are needed, but {group_key!r} has {found or 'none'}. "
            "Check `group_key` and `subject_key`."
        )
    subjects.keep_complete(complete, len(sizes) + len(design.terms) + spare, [group_key, *as_list(covariates)])
    terms = [f"{group_key}[{name}]" for name in groups.names[1:]]
    design = Design(
        np.column_stack([dummies(groups.codes, np.arange(1, len(sizes))), design.matrix]), terms + design.terms
    )
    check_independent(design.matrix[complete], design.terms)
    return groups, design, complete
