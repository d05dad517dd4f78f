"""The papers behind the tools."""

from typing import NamedTuple


class Paper(NamedTuple):
    """A source, as the text and the list name it."""

    short: str
    full: str


_KAMP = Paper(
    "Wrobel and Song 2024",
    "Wrobel J, Song H (2024). A robust, scalable K-statistic for quantifying immune cell clustering in spatial "
    "proteomics data.",
)
_SPACER = Paper(
    "Bertolazzi et al. 2023",
    "Bertolazzi G et al. (2023). The paper of the R package SpaceR, on resampling tests for cells in tissue.",
)
_TUTORIAL = Paper(
    "González et al. 2023",
    "González JA, Wrobel J, Vandekar S, Moraga P (2023). Analysing spatial point patterns in digital pathology: "
    "immune cells in high-grade serous ovarian carcinomas.",
)
_SPACEANOVA = Paper(
    "Seal et al. 2024",
    "Seal S, Neelon B, Angel PM et al. (2024). SpaceANOVA: spatial co-occurrence analysis of cell types in multiplex "
    "imaging data using point process and functional ANOVA. Journal of Proteome Research 23:1131–43.",
)
_SEVERAL_IMAGES = Paper(
    "Samorodnitsky and Wu 2024",
    "Samorodnitsky S, Wu MC (2024). Statistical analysis of multiple regions-of-interest in multiplexed spatial "
    "proteomics data.",
)
_BY_TOOL = {
    **dict.fromkeys(["kamp", "marker_kamp"], _KAMP),
    **dict.fromkeys(["nn_clustering", "nn_dependence", "distribution_equality"], _SPACER),
    **dict.fromkeys(["k_function", "l_function", "pair_correlation", "distance_function"], _TUTORIAL),
    **dict.fromkeys(["envelope_test", "segregation", "count_model"], _TUTORIAL),
    **dict.fromkeys(["intensity", "type_probability", "relative_risk", "smooth_marks"], _TUTORIAL),
    **dict.fromkeys(["association", "aggregate"], _SEVERAL_IMAGES),
    "fanova": _SPACEANOVA,
}


def paper_of(tool: str | None, method: str | None = None) -> Paper | None:
    return _TUTORIAL if method == "graphical" else _BY_TOOL.get(str(tool))


def cite(tool: str | None, method: str | None = None) -> str:
    """Name a tool's paper in brackets, if it has one."""
    paper = paper_of(tool, method)
    return "" if paper is None else f" ({paper.short})"
