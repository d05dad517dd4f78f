"""How imaging software spells its columns. Every name and pattern here is in the form of `_names.key`."""

import re
from dataclasses import dataclass

from ._names import key


@dataclass(frozen=True)
class Software:
    """One row of the table. In each field, the first spelling that a file has is taken."""

    name: str
    # An x and a y each; "a+b" is the midpoint of two columns.
    coordinates: tuple[tuple[str, str], ...]
    # A pattern for a column that sets this software apart from others with the same coordinates.
    signature: str | None = None
    image: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    # A pattern for the columns of intensities; None where they are named after their markers alone.
    intensity: str | None = None


def _xy(*spellings: str) -> tuple[tuple[str, str], ...]:
    return tuple((spelling.replace("#", "x"), spelling.replace("#", "y")) for spelling in spellings)


_MEANS = r"^mean "
PLAIN = Software(
    "plain table",
    _xy("#", "# um", "# px", "cell #", "# position", "position #", "pos #", "# pos", "# coord")
    + _xy("# coordinate", "center #", "centre #", "spatial #", "# location"),
    image=("library", "library id", "roi", "roi id", "fov", "core", "sample", "sample id", "slide", "slide id"),
    label=("label", "class", "type", "cluster"),
)
# Among rows that fit a file equally well, the first wins.
SOFTWARE = (
    PLAIN,
    Software(
        "HALO",
        _xy("#min+#max"),
        signature=r"^(analysis region|algorithm name|image location)$",
        image=("image location", "image file name", "image tag"),
        intensity=r"\b(intensity|od)$",
    ),
    Software(
        "inForm",
        _xy("cell # position"),
        signature=r"^(tissue category|entire cell area .*)$",
        image=("annotation id", "sample name"),
        intensity=r"^(entire cell|nucleus|cytoplasm|membrane) .* mean\b",
    ),
    Software(
        "QuPath",
        _xy("centroid # um", "centroid # px", "centroid # m", "centroid #"),
        signature=r"^(object type|parent)$",
        label=("classification", "class"),
        intensity=r"^(?!smoothed|delaunay|cluster|distance).* mean$",
    ),
    Software("MCMICRO", _xy("# centroid")),
    Software("steinbock", (("centroid 1", "centroid 0"),)),
    Software(
        "CODEX",
        _xy("#", "# #"),
        signature=r"\bcyc ?\d+ ch ?\d+\b|^tile (nr|num)\b",
        image=("file name", "region", "reg"),
        label=("cluster name",),
        intensity=r"\bcyc ?\d+ ch ?\d+\b|\b(nucleus|cell|membrane) intensity$",
    ),
    Software(
        "CellProfiler",
        _xy("location center #", "areashape center #"),
        signature=r"^objectnumber$",
        image=("image number",),
        intensity=r"^intensity meanintensity ",
    ),
    Software("Xenium", _xy("# centroid"), signature=r"^(transcript|control probe) counts$", intensity=_MEANS),
    Software(
        "CosMx",
        _xy("center# global px"),
        signature=r"^center[xy] global px$",
        image=("run tissue name", "slide id"),
        intensity=_MEANS,
    ),
    # Each field of view has its own origin here, so each is an image.
    Software("CosMx", _xy("center# local px"), image=("fov",), intensity=_MEANS),
)

# Tried before a software's own spellings.
IMAGE = ("image", "image id", "image name")
LABEL = ("cell type", "phenotype")
# No image spans two of these.
SPECIMEN = re.compile(r"(patient|subject|donor|sample|specimen|slide)s?( ?(id|name))?")

MICROMETRES = re.compile(r"\bum$")
PIXELS = re.compile(r"\bpx$")
FLAG = re.compile(r"\b(positive|positivity|pos|classification|phenotype)\b")
FLAG_WORDS = {"1": True, "true": True, "positive": True, "pos": True, "+": True}
FLAG_WORDS |= {"0": False, "false": False, "negative": False, "neg": False, "-": False}

_IDENTIFIER = re.compile(
    r"\b(ids?|uuid|barcode|mrn)\b|^(cell|image|sample|patient|subject|slide|object|event|cluster|case)id$"
    r"|^(images?|patients?|subject|donor|case|sample|specimen|slide|core|roi|fov|region|reg|spots?|well|library)"
    r"( ?(name|number|no|nr|code))?$"
)
# What describes a cell's shape, place or origin, or its patient: neither a marker's intensity nor its flag.
_DESCRIPTION = re.compile(
    r"\b(area|areashape|perimeter|axis|length|width|height|diameter|radius|size|volume|eccentricity|solidity"
    r"|extent|orientation|circularity|roundness|compactness|completeness|distance|centroid|position|bbox|[xyz]"
    r"|counts?|number|index|object|column|row|tile|tma|field|frame|batch|groups?|cluster|neighbou?rhood\d*|label"
    r"|type|class|confidence|probability|threshold|age|time|days|months|years|survival|stage|grade)\b"
    r"|^(m(aj|in)oraxislength|convexarea|objectnumber|aspectratio|unnamed \d+|[xy]m(in|ax))$"
)
_SPELLED_IDENTIFIERS = {
    name.replace(" ", "")
    for name in (*IMAGE, *LABEL, *(name for software in SOFTWARE for name in software.image + software.label))
}


def is_identifier(name: str) -> bool:
    """Tell whether a column names things, so that 007, 1.10 and 3E5 are not numbers."""
    return key(name).replace(" ", "") in _SPELLED_IDENTIFIERS or _IDENTIFIER.search(key(name)) is not None


def is_description(name: str) -> bool:
    """Tell whether a column is known not to be a marker."""
    return is_identifier(name) or _DESCRIPTION.search(key(name)) is not None
