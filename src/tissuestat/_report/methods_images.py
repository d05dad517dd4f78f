"""The sentences of the methods that say what was computed in each image."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .analysis import Analysis, curve_table
from .measures import measure_of
from .papers import cite
from .words import count, span

_WINDOWS = {
    "hull": "the convex hull of its cells",
    "rectangle": "the bounding rectangle of its cells",
    "ripley_rasson": "the Ripley–Rasson estimate from its cells",
    "tissue": "an outline drawn around its cells, with holes and separate pieces",
    "polygon": "a given polygon",
}
_NULLS = {
    "labels": "random labelling of the cells",
    "csr": "complete spatial randomness",
    "inhomogeneous": "an inhomogeneous Poisson process",
    "shift": "random shifts of one type",
}
_MAPS = {
    "intensity": "the intensity of each cell type",
    "type_probability": "the local probability of each cell type",
    "relative_risk": "the log relative risk of pairs of cell types",
    "smooth_marks": "the local mean level of each marker",
}
_WITHOUT_WINDOW = ("nn_clustering", "nn_dependence", "distribution_equality", "nhood_enrichment", "boundary_profile")


def image_methods(analysis: Analysis) -> list[str]:
    """Describe the image tool behind an analysis."""
    if analysis.origin is None:
        tool = analysis.params.get("curves")
        known = f"The values came from its function {tool}{cite(tool)}." if tool else ""
        return [known, "[The settings of the curves are not stored with this result: describe them here.]"]
    params, table = analysis.origin_params, curve_table(analysis.origin)
    tool = params["tool"]
    images = f"{count(table['library'].nunique(), 'image')} ({count(params['n_cells'], 'cell')})"
    where = f", separately in each region of “{params['region_key']}”" if "region_key" in params else ""
    if tool in _MAPS:
        kernel = f"{'an adaptive' if params['adaptive'] else 'a fixed'} Gaussian kernel"
        return [
            f"In {images}, {_MAPS[tool]} was estimated{cite(tool)} with {kernel} (bandwidth: {params['bandwidth']})."
        ]

    grid = ""
    if "r" in table:
        radii = np.sort(table["r"].unique())
        nouns = ("band edge", "band edges") if tool == "boundary_profile" else ("radius", "radii")
        grid = f" at {count(len(radii), *nouns)} ({span(radii[0], radii[-1], analysis.unit)})"
    name = measure_of(analysis.statistic, "observed").name + ("" if "kamp" in tool else cite(tool))
    sentences = [f"For {images}, {name} was computed{grid}{where}."]
    if tool not in _WITHOUT_WINDOW:
        sentences.append(_window(params))
    if params.get("thin"):
        sentences.append(f"Each cell was first dropped with probability {params['thin']:g}.")
    if "estimator" in params:
        width = (
            f" of half-width {span(params['bandwidth'], params['bandwidth'], analysis.unit)}"
            if "bandwidth" in params
            else ""
        )
        sentences.append(f"The estimator was a {params['estimator']}{width}.")
    if "expected" in table and tool != "boundary_profile":
        sentences.append(_null(params))
    if analysis.origin is analysis.result:
        sentences.append(_test(analysis))
    return sentences


def _window(params: Mapping[str, Any]) -> str:
    text = f"The window of an image was {_WINDOWS[params['window']]}"
    if "region_key" in params:
        text += ", and each region was analysed within its own outline"
    if "correction" not in params:
        return f"{text}."
    if params["correction"] == "none":
        return f"{text}; no edge correction was made."
    return f"{text}; the {params['correction']} edge correction was used."


def _null(params: Mapping[str, Any]) -> str:
    null = _NULLS[params.get("null", "labels")]
    if "strata_key" in params:
        null += f" within the levels of “{params['strata_key']}”"
    if "intensity" in params:
        null += f" (intensity: {params['intensity']})"
    if "kamp" in params["tool"]:
        null += f", from the exact moments of the permutation distribution as in KAMP{cite('kamp')}"
    return f"The expected value was that under {null}."


def _test(analysis: Analysis) -> str:
    params = analysis.params
    sides = f" (alternative: {params['alternative']})" if "alternative" in params else ""
    if "by_pair" in analysis.result:
        return f"The p-values of the radii{sides} were joined by the Cauchy combination, for each image and pair."
    if "pvalue_adj" not in analysis.result["table"]:
        return ""
    test = "a global envelope test by extreme rank length" if analysis.tool == "envelope_test" else "a Monte Carlo test"
    return f"Each image was assessed by {test} with {count(params['n_perms'], 'draw')}{sides}."
