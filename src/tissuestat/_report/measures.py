"""What a higher value means for each kind of curve."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Wording:
    """Clauses about the cells `{a}` and `{b}`. The comparative ones can go on with "than"."""

    higher: str
    lower: str
    topic: str
    high: str  # for a legend
    low: str

    def reversed(self) -> "Wording":
        return Wording(self.lower, self.higher, self.topic, self.low, self.high)


@dataclass(frozen=True)
class Measure:
    """A kind of curve, or of single value."""

    name: str
    meaning: str
    cross: Wording
    same: Wording  # of a type with itself
    symmetric: bool = False  # whether mirror pairs can be one test
    spared: bool = False  # whether losing cells at random leaves its mean as it is
    of_pairs: bool = True
    is_abundance: bool = False


def _of_one_type(name: str, meaning: str, wording: Wording, is_abundance: bool = False) -> Measure:
    return Measure(name, meaning, wording, wording, of_pairs=False, is_abundance=is_abundance)


_AROUND, _AMONG = "the arrangement of {a} and {b}", "the arrangement of {a}"
_CLOSER = Wording("{a} lie closer to {b}", "{a} lie further from {b}", _AROUND, "closer together", "further apart")
_CLUSTERED = Wording("{a} are more clustered", "{a} are less clustered", _AMONG, "more clustered", "less clustered")

_K = Measure(
    "Ripley's K",
    "counts the cells of one type that lie within a given distance of a cell of the other",
    _CLOSER,
    _CLUSTERED,
    symmetric=True,
    spared=True,
)
_L = replace(_K, name="Besag's L")
_G = Measure(
    "the nearest-neighbour function G",
    "is the share of the cells of the first type that have one of the second within a given distance",
    _CLOSER,
    _CLUSTERED,
)
_RING = Measure(
    "the pair correlation function",
    "counts the cells of one type that lie at a given distance from a cell of the other",
    Wording(
        "{a} have, at the distances tested, more {b} around them",
        "{a} have, at the distances tested, fewer {b} around them",
        _AROUND,
        "more at these distances",
        "fewer at these distances",
    ),
    Wording(
        "{a} have, at the distances tested, more of their own kind around them",
        "{a} have, at the distances tested, fewer of their own kind around them",
        _AMONG,
        "more at these distances",
        "fewer at these distances",
    ),
    symmetric=True,
    spared=True,
)
_GAPS = Wording("{b} leave smaller gaps", "{b} leave larger gaps", "the spread of {b}", "smaller gaps", "larger gaps")
_NEAREST = Measure(
    "the mean nearest-neighbour distance",
    "runs from each cell of the first type to the nearest of the second, so that lower means closer",
    _CLOSER.reversed(),
    _CLUSTERED.reversed(),
)
_UNLIKE = Wording(
    "{a} and {b} are spread less alike", "{a} and {b} are spread more alike", _AROUND, "less alike", "more alike"
)
_NEIGHBOURS = Wording(
    "{a} more often have {b} as neighbours",
    "{a} less often have {b} as neighbours",
    _AROUND,
    "more often neighbours",
    "less often neighbours",
)
_PATCHY = Wording(
    "the mix of cell types varies more from place to place",
    "the mix of cell types varies less from place to place",
    "the mix of cell types",
    "more segregated",
    "less segregated",
)
_AT_BORDER = Wording(
    "{a} are more concentrated in the bands tested",
    "{a} are less concentrated in the bands tested",
    "the share of {a} in the bands around the border",
    "more concentrated",
    "less concentrated",
)
_IN_BANDS = Wording(
    "{a} make up more of the cells in the bands tested",
    "{a} make up less of the cells in the bands tested",
    _AT_BORDER.topic,
    "larger share",
    "smaller share",
)
_BORDER = _of_one_type(
    "the boundary profile",
    "is a type's share of the cells in bands at given distances from a region's border, negative inside",
    _AT_BORDER,
)

ABUNDANCE = _of_one_type(
    "the share",
    "is the part of all cells that are of a type",
    Wording("{a} are more abundant", "{a} are less abundant", "the abundance of {a}", "more abundant", "less abundant"),
    is_abundance=True,
)
DENSITY = _of_one_type(
    "the density",
    "is the number of a type's cells in a unit of area",
    Wording("{a} are denser", "{a} are sparser", "the density of {a}", "denser", "sparser"),
    is_abundance=True,
)

#: For curves of unknown origin, and for columns whose direction says nothing of the cells.
PLAIN = Measure(
    "the value",
    "is not one whose meaning the report knows, so it says only higher or lower",
    Wording(
        "the value for {a} and {b} is higher",
        "the value for {a} and {b} is lower",
        "the value for {a} and {b}",
        "higher",
        "lower",
    ),
    Wording("the value for {a} is higher", "the value for {a} is lower", "the value for {a}", "higher", "lower"),
    symmetric=True,
)

_MEASURES = {
    **dict.fromkeys(["kamp", "k_function", "K"], _K),
    **dict.fromkeys(["l_function", "L"], _L),
    **dict.fromkeys(["pair_correlation", "g"], _RING),
    **dict.fromkeys(["nn_clustering", "nn_dependence"], _NEAREST),
    "marker_kamp": replace(
        _K,
        name="the marker-weighted K",
        meaning="counts the pairs of cells within a given distance, each weighted by the levels of the two markers",
    ),
    "G": _G,
    "J": Measure(
        "the J function",
        "sets the distance from a cell to the nearest of the second type against that from any spot, "
        "so that lower means closer",
        _CLOSER.reversed(),
        _CLUSTERED.reversed(),
    ),
    "F": Measure(
        "the empty-space function F",
        "is the share of the tissue that has a cell of the second type within a given distance",
        _GAPS,
        _GAPS,
    ),
    "distribution_equality": Measure(
        "the quadrat statistic",
        "grows as two types fall into different squares of a grid",
        _UNLIKE,
        _UNLIKE,
        symmetric=True,
    ),
    "nhood_enrichment": Measure(
        "neighbourhood enrichment",
        "counts the links between two types in a graph of neighbouring cells",
        _NEIGHBOURS,
        _CLUSTERED,
        symmetric=True,
    ),
    "segregation": _of_one_type(
        "the segregation statistic", "grows as the local mix of types departs from the image's overall mix", _PATCHY
    ),
}


def measure_of(statistic: str | None, value: str) -> Measure:
    """Find the meaning of the column `value` in the curves of a tool, or of a function such as "G"."""
    if statistic == "density":
        return {"observed": DENSITY, "share": ABUNDANCE}.get(value, PLAIN)
    if value not in ("ratio", "excess", "z", "observed"):
        return PLAIN
    if statistic == "boundary_profile":
        return replace(_BORDER, cross=_IN_BANDS, same=_IN_BANDS) if value == "observed" else _BORDER
    return _MEASURES.get(str(statistic), PLAIN)
