"""Coefficients with their intervals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import Floats
from .._results import Result
from ._canvas import Panels, panels, text


def forest_size(names: Sequence[str]) -> tuple[float, float]:
    """Give the inches that a panel with these rows needs."""
    return 3.2 + 0.06 * min(max(map(len, names)), 48), 0.26 * len(names) + 1.2


def forest(
    names: Sequence[str],
    coef: Any,
    se: Any,
    label: str,
    color: Any,
    ax: Any,
    figsize: Any,
    pvalues: Any = None,
    found: Any = None,
) -> Panels:
    """Draw coefficients, one a row, with 95% intervals that agree with their two-sided `pvalues`, if given.

    A dot is hollow where `found` is false.
    """
    (panel,) = panels(ax, 1, figsize, forest_size(names))
    coef, se, rows = np.asarray(coef), np.asarray(se), np.arange(len(names))
    reach = 1.96 if pvalues is None else _critical_values(coef, se, np.asarray(pvalues))
    panel.errorbar(coef, rows, xerr=reach * se, fmt="o", markersize=5, color=color)
    if found is not None:
        hollow = ~np.asarray(found)
        panel.plot(coef[hollow], rows[hollow], "o", markersize=5, color=color, markerfacecolor="w", zorder=3)
    panel.axvline(0, color="k", linewidth=0.6)
    for row in rows[np.isnan(coef)]:
        panel.text(0.02, row, "no estimate", transform=panel.get_yaxis_transform(), va="center", size="x-small")
    panel.set_yticks(rows, [text(name, 48) for name in names], fontsize="small")
    panel.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    return panel


def _critical_values(coef: Floats, se: Floats, pvalues: Floats) -> Floats:
    """Read the 97.5% quantile of each test's t distribution off its p-value.

    With few subjects it is far above 1.96, and an interval of that width would claim what the test does not.
    """
    from scipy import special

    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = special.stdtridf(pvalues / 2, -np.abs(coef / se))
    telling = (pvalues > 1e-250) & (pvalues < 1 - 1e-9) & (freedom > 0.1) & (freedom < 1e6)
    return special.stdtrit(np.where(telling, freedom, 1e6), 0.975)


def term_name(term: str, result: Result) -> str:
    """Spell a model's term out: `stage[late]` is "stage: late vs early", if the result recorded the reference."""
    match, params = re.fullmatch(r"(.+?)\[(.*)\]", term, re.DOTALL), result["params"]
    if match is None:
        return term if term == "Intercept" else f"{term}, per unit"
    column, level = match.groups()
    references = {}
    if "coding" in result:
        coding = result["coding"]
        coding = coding[coding["meaning"].astype(str).str.startswith("reference")]
        references = dict(zip(coding["column"], coding["value"], strict=True))
    if "counts" in result:
        types = params["cluster_key"] if isinstance(params["cluster_key"], str) else "marker"
        references[types] = result["counts"]["source"].cat.categories[0]
        references[params.get("region_key")] = result["counts"]["region"].cat.categories[0]
    elif "reference" in params:
        references[params["group_key"]] = params["reference"]
    return f"{column}: {level} vs {references[column]}" if column in references else term
