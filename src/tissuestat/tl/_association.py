"""From curves to clinical outcomes."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._cohort.association import Association, least_subjects
from .._cohort.design import check_independent
from .._cohort.sample import ENSEMBLES, MEANS
from .._core.messages import check_count, check_option, warn
from .._core.tasks import Seed, Streams
from .._core.workers import Workers
from .._inference.combine import CORR_METHODS, adjusted
from .._inputs.cohort import MIN_CELLS, read_cohort
from .._inputs.names import as_list
from .._inputs.outcomes import read_outcome
from .._inputs.sources import Data
from .._results.results import Destination, Result
from .._results.tables import stacked
from ._docs import documented_for_cohorts


@documented_for_cohorts
def association(
    adata: Data,
    key: str | Result | pd.DataFrame,
    *,
    outcome_key: str,
    event_key: str | None = None,
    covariates: Sequence[str] = (),
    model: Literal["auto", "cox", "logistic", "linear"] = "auto",
    aggregation: Literal["diggle", "mean", "baddeley", "landau", "ensemble", "combo", "resample"] = "diggle",
    reference: Any = None,
    event_value: Any = None,
    subject_key: str | None = None,
    library_key: str | None = None,
    value: str = "excess",
    min_cells: int = MIN_CELLS,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    n_ensemble: int = 1000,
    n_bootstrap: int = 0,
    permute: bool = False,
    n_perms: int = 9999,
    rng: Seed = None,
    corr_method: str = "fdr_bh",
    table_key: str | None = None,
    key_added: str | None = None,
    copy: bool = False,
    n_jobs: int | None = None,
    show_progress_bar: bool = True,
) -> Result | None:
    """Test whether a spatial statistic predicts survival, a binary outcome or a continuous one.

    A model is fitted at each radius, and the Wald p-values are combined into one for each pair, so that no
    radius has to be picked (SPOT; Samorodnitsky and Wu 2024). Radii at which fewer than a fifth of the
    subjects have a value other than 0 are left out.

    Parameters
    ----------
    outcome_key
        The `obs` column with each subject's outcome or, for survival, time.
    event_key
        The `obs` column that is true or 1 for an event, and false or 0 for a censored time.
    model
        `"auto"` is Cox's with `event_key`, logistic for an outcome of two levels, and otherwise linear.
    aggregation
        How to combine a subject's images: by a mean of :func:`~tissuestat.tl.aggregate`, or by combining the
        tests of many random weightings. `"ensemble"` draws the weights, `"combo"` multiplies them by the
        number of cells, and `"resample"`, which rejects too often, picks one image. Their `coef` and effect
        size are those of the plain mean or, for `"combo"`, of Diggle's.
    reference
        The level of a binary outcome that counts as 0; by default, the first.
    event_value
        The value of `event_key` that marks an event, such as `"Dead"` or 2. Other values are censored.
    n_ensemble
        The number of random weightings.
    n_bootstrap
        The number of resamples of the subjects, for 95% intervals of the effect size.
    permute
        Take the omnibus `pvalue` and `pvalue_adj` from permuted subjects, for the four means. **Set it for a cohort
        of some dozens**, where outlying curves make Cox's Wald test reject too often and the logistic one too rarely.

    Returns
    -------
    Stores `uns["{key}_association"]` or, with `copy`, returns it. Its tables:

    - `table`: for each pair, the omnibus `pvalue`, `pvalue_adj`, `n_subjects`, `n_libraries` and, with `permute`,
      the Wald tests' combination as `pvalue_asymptotic`;
    - `by_radius`: `coef` (the log hazard ratio, log odds ratio or slope for one unit of `value`), `se`,
      `robust_se`, `pvalue`, `effect_size` (the robust effect size index), `n_subjects` and, with
      `n_bootstrap`, `effect_lower` and `effect_upper`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(rng=0)
    >>> ts.tl.kamp(adata, "cell_type", groups=["T cell"], library_key="image")
    >>> ts.tl.association(adata, "cell_type_kamp", outcome_key="time", event_key="event", subject_key="patient")
    >>> (ts.get.table(adata, "cell_type_kamp_association")["pvalue"] < 0.01).tolist()
    [True]
    """
    check_option("aggregation", aggregation, MEANS + ENSEMBLES)
    check_option("corr_method", corr_method, CORR_METHODS)
    check_count("n_ensemble", n_ensemble, 1)
    check_count("n_bootstrap", n_bootstrap, 0)
    check_count("n_perms", n_perms, 1)
    if permute and aggregation not in MEANS:
        raise ValueError(
            f"`permute` would refit the whole {aggregation!r} for each draw. Pass a mean, such as aggregation='diggle'."
        )
    destination = Destination.for_cohort(adata, table_key, key, "association", key_added, copy)
    workers, streams = Workers(n_jobs, None, show_progress_bar), Streams.seeded(rng)
    cohort = read_cohort(adata, key, subject_key, library_key, value, min_cells, pairs, table_key, aggregation)
    outcome = read_outcome(cohort.subjects, outcome_key, event_key, model, reference, event_value)
    design, complete = cohort.subjects.design(covariates, np.isfinite(outcome.values + outcome.event))
    needed = [name for name in (outcome_key, event_key, *as_list(covariates)) if name is not None]
    cohort.subjects.keep_complete(complete, least_subjects(len(design.terms)), needed)
    check_independent(design.matrix[complete], design.terms)
    if aggregation == "resample":
        warn("aggregation='resample' rejects about 8% of true nulls at the 5% level. Prefer 'ensemble' or 'combo'.")

    options: dict[str, Any] = {"aggregation": aggregation, "n_ensemble": n_ensemble, "n_bootstrap": n_bootstrap}
    options["n_perms"] = n_perms if permute else 0
    analysis = Association(outcome.model, outcome.values, outcome.event, design.matrix, **options)
    results, counts = cohort.test_pairs(analysis, complete, streams, workers, "association")
    n_fits, n_failed = (sum(result.get(name, 0) for result in results) for name in ("n_fits", "n_failed"))
    failures = (
        f"{n_failed:,} of {n_fits:,} fits are NaN and left out of the omnibus p-value: the statistic is constant or "
        "collinear with a covariate, or it or a covariate separates the outcome."
    )
    cohort.warn_of_failures([result["reason"] for result in results], failures if n_failed else "")
    pvalue = stacked(results, ["omnibus"])["omnibus"]
    wald = {"pvalue_asymptotic": stacked(results, ["asymptotic"])["asymptotic"]} if permute else {}
    table = cohort.table({"pvalue": pvalue, **wald, "pvalue_adj": adjusted(pvalue, corr_method)} | counts)
    names = ["coef", "se", "robust_se", "pvalue", "effect_size"] + ["effect_lower", "effect_upper"] * (n_bootstrap > 0)
    columns = stacked(results, [*names, "n_known"], cohort.values.shape[2:])
    columns["n_subjects"] = np.nan_to_num(columns.pop("n_known")).astype(int)
    params = cohort.params | outcome.params | options | {"permute": bool(permute)}
    params |= {"covariates": as_list(covariates), "corr_method": corr_method, "entropy": str(streams.entropy)}
    return destination.deliver("association", params, table=table, by_radius=cohort.table(columns, by_radius=True))
