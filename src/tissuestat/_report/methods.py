"""A paragraph on the methods of a result, with its parameters and the papers to cite."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from .analysis import Analysis
from .methods_cohorts import COHORT_METHODS
from .methods_images import image_methods
from .papers import paper_of

_CORRECTIONS = {
    "fdr_bh": "the Benjamini–Hochberg procedure",
    "fdr_by": "the Benjamini–Yekutieli procedure",
    "bonferroni": "Bonferroni's method",
    "holm": "Holm's method",
}


def paragraph(analysis: Analysis) -> str:
    versions = dict.fromkeys(own["version"] for own in (analysis.origin_params, analysis.params) if own)
    sentences = [f"Spatial statistics were computed with tissuestat {' and '.join(versions)}."]
    if analysis.tool != "count_model":
        sentences += image_methods(analysis)
    if analysis.tool in COHORT_METHODS:
        sentences += COHORT_METHODS[analysis.tool](analysis)
    if method := analysis.params.get("corr_method"):
        name = _CORRECTIONS.get(method, f"the method “{method}” of statsmodels")
        sentences.append(f"P-values were adjusted for multiple testing by {name}, with 0.05 as the level.")
    return " ".join(filter(None, sentences))


def papers(analyses: list[Analysis]) -> list[str]:
    """List the papers that the paragraphs cite."""
    found = [paper_of(own.tool, own.params.get("method")) for own in analyses]
    found += [paper_of(own.params.get("curves")) for own in analyses]
    return sorted({paper.full for paper in found if paper is not None})


def settings(params: Mapping[str, Any]) -> dict[str, str]:
    """Spell out the stored parameters. Long lists are only counted."""
    found = {}
    for name, value in sorted(params.items()):
        if np.ndim(value) > 1 or np.size(value) > 12:
            ends = f", from {value[0]:g} to {value[-1]:g}" if np.asarray(value).dtype.kind in "fi" else ""
            found[name] = f"{len(value):,} values{ends}"
        elif name not in ("warning", "caveat"):
            found[name] = (
                ", ".join(f"{own:g}" if isinstance(own, float) else str(own) for own in np.ravel(value)) or "none"
            )
    return found


def environment() -> str:
    """Name the versions with which the report is written."""
    names = ("anndata", "numpy", "scipy", "pandas", "statsmodels", "numba", "shapely")
    return ", ".join([f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in names)])
