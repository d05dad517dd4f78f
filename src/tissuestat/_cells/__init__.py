"""From whatever users pass as `adata` to patterns."""

from .._geometry import ANY
from .adapters.in_memory import InMemory
from .adapters.source import Source
from .cells import Request, rows_by_library
from .images import Images
from .levels import Levels, Panel, read_panel
from .limits import check_size, within_memory
from .loading import Batch, Image
from .merging import recorded_groups
from .names import Coded, as_list, as_pairs, encode, find_names, find_pairs, locate_pairs, merge_names, name_of
from .outlines import Outlines, outlines_from_cells, outlines_key, pack_outlines
from .reading import forget_surveys, order_libraries, read_images, surveying_once
from .rows import rows_of_images
from .sources import Data, find_sources, obs_of, refuse_namesakes, single_source
from .spacing import SCALES, spacing_of
from .stored_outlines import stored_outlines
from .views import VIEWS, View, flat_image, view_of
from .windows import WindowLike

__all__ = [
    "ANY",
    "SCALES",
    "VIEWS",
    "Batch",
    "Coded",
    "Data",
    "Image",
    "Images",
    "InMemory",
    "Levels",
    "Outlines",
    "Panel",
    "Request",
    "Source",
    "View",
    "WindowLike",
    "as_list",
    "as_pairs",
    "check_size",
    "encode",
    "find_names",
    "find_pairs",
    "find_sources",
    "flat_image",
    "forget_surveys",
    "locate_pairs",
    "merge_names",
    "name_of",
    "obs_of",
    "order_libraries",
    "outlines_from_cells",
    "outlines_key",
    "pack_outlines",
    "read_images",
    "read_panel",
    "recorded_groups",
    "refuse_namesakes",
    "rows_by_library",
    "rows_of_images",
    "single_source",
    "spacing_of",
    "stored_outlines",
    "surveying_once",
    "view_of",
    "within_memory",
]
