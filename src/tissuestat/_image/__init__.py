"""Statistics of one image: a pattern in, arrays out."""

from .abundances import BoundaryProfile, densities
from .curves import Counts, Curves, Resampled
from .distance_functions import DistanceFunction
from .edges import expected_edges
from .envelope_tests import EnvelopeTest
from .equality import EqualityTest, Quadrats
from .intensities import Intensities
from .kamp import Kamp
from .marker_kamp import MarkerKamp
from .nearest_tests import NearestTest
from .pair_functions import PairFunction
from .segregation import SegregationTest
from .smoothing import check_bandwidth
from .summaries import NULLS, Summary, summary_curves
from .surfaces import MapMaker, Maps, relative_risks, smoothed_marks, type_intensities, type_probabilities

__all__ = [
    "NULLS",
    "BoundaryProfile",
    "Counts",
    "Curves",
    "DistanceFunction",
    "EnvelopeTest",
    "EqualityTest",
    "Intensities",
    "Kamp",
    "MapMaker",
    "Maps",
    "MarkerKamp",
    "NearestTest",
    "PairFunction",
    "Quadrats",
    "Resampled",
    "SegregationTest",
    "Summary",
    "check_bandwidth",
    "densities",
    "expected_edges",
    "relative_risks",
    "smoothed_marks",
    "summary_curves",
    "type_intensities",
    "type_probabilities",
]
