"""From whatever users pass as `adata` to patterns, and from curves to an analysis set."""

from .._cohort import MEANS
from .adapters.in_memory import InMemory
from .adapters.source import Source
from .analysis_set import MIN_CELLS, AnalysisSet, settle_min_cells
from .cells import Request, read_cells_by_image, rows_by_library
from .comparison import LEAST_FOR_RANKS, Comparison, compare_groups, compare_outcome
from .covariates import Design, keep_complete, read_covariates, read_group_design, require
from .curves import Curves, Pairs, default_value, read_curves
from .images import Images, order_libraries, read_images
from .ledger import Ledger, silenced
from .limits import check_size, within_memory
from .loading import Batch, Image
from .names import Coded, as_list, as_pairs, encode, find_names, find_pairs, locate_pairs, merge_names, name_of
from .outcomes import read_outcome
from .outlines import Outlines, outlines_from_cells, outlines_key, pack_outlines, unpack_outlines
from .rows import rows_of_images
from .sources import Data, find_sources, obs_of, refuse_namesakes, single_source, single_table
from .stored_outlines import stored_outlines
from .subjects import LIBRARIES_KEY, Subjects, one_per_unit
from .windows import WindowLike

__all__ = [
    "LEAST_FOR_RANKS",
    "LIBRARIES_KEY",
    "MEANS",
    "MIN_CELLS",
    "AnalysisSet",
    "Batch",
    "Coded",
    "Comparison",
    "Curves",
    "Data",
    "Design",
    "Image",
    "Images",
    "InMemory",
    "Ledger",
    "Outlines",
    "Pairs",
    "Request",
    "Source",
    "Subjects",
    "WindowLike",
    "as_list",
    "as_pairs",
    "check_size",
    "compare_groups",
    "compare_outcome",
    "default_value",
    "encode",
    "find_names",
    "find_pairs",
    "find_sources",
    "keep_complete",
    "locate_pairs",
    "merge_names",
    "name_of",
    "obs_of",
    "one_per_unit",
    "order_libraries",
    "outlines_from_cells",
    "outlines_key",
    "pack_outlines",
    "read_cells_by_image",
    "read_covariates",
    "read_curves",
    "read_group_design",
    "read_images",
    "read_outcome",
    "refuse_namesakes",
    "require",
    "rows_by_library",
    "rows_of_images",
    "settle_min_cells",
    "silenced",
    "single_source",
    "single_table",
    "stored_outlines",
    "unpack_outlines",
    "within_memory",
]
