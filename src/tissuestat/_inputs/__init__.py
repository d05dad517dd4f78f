"""From whatever users pass as `adata` to patterns, and from curves to an analysis set."""

from .adapters.in_memory import InMemory
from .adapters.source import Source
from .cells import rows_by_library
from .images import Images, check_size, order_libraries, read_images
from .loading import Image
from .names import Coded, as_list, as_pairs, encode, find_names, locate_pairs, merge_names, name_of
from .sources import Data, find_sources, obs_of, refuse_namesakes, single_source, single_table
from .subjects import Subjects, one_per_unit
from .survey import WindowLike

__all__ = [
    "Coded",
    "Data",
    "Image",
    "Images",
    "InMemory",
    "Source",
    "Subjects",
    "WindowLike",
    "as_list",
    "as_pairs",
    "check_size",
    "encode",
    "find_names",
    "find_sources",
    "locate_pairs",
    "merge_names",
    "name_of",
    "obs_of",
    "one_per_unit",
    "order_libraries",
    "read_images",
    "refuse_namesakes",
    "rows_by_library",
    "single_source",
    "single_table",
]
