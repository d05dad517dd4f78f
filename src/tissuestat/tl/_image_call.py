"""One call of an image tool. The arguments that these tools share are checked, used and recorded here alone."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from .._cells import Data, Image, WindowLike, check_size, read_images, within_memory
from .._core import Floats, Ints, Record, Spread, Streams, check_option, listing, noting, warn
from .._geometry import Pattern
from .._image import Curves
from .._inference import CORR_METHODS
from .._results import (
    Destination,
    ImageTool,
    Result,
    curve_table,
    image_params,
    register,
    warn_of_gaps,
    window_table,
    with_regions,
)
from ._call import Execution, is_adjusted
from ._docs import documented
from ._within_niches import warn_if_circular

#: Computes one image's record from its pattern and the chosen pairs or types. Dask must be able to pickle it.
Statistic: TypeAlias = Callable[[Pattern, Ints, Streams, Spread], Record]
#: Does the same for several images, each with its own streams.
Statistics: TypeAlias = Callable[[Sequence[Pattern], Ints, Sequence[Streams], Spread], list[Record]]
#: The types to report, or merged types with their members.
Groups: TypeAlias = Sequence[Any] | Mapping[str, Sequence[Any]] | None
Radii: TypeAlias = ArrayLike | Literal["scales"] | None
_Curves = TypeVar("_Curves", bound=Curves)
_Arguments = ParamSpec("_Arguments")

_warnings: ContextVar[Sequence[str]] = ContextVar("warnings", default=())


def image_tool(tool: ImageTool) -> Callable[[Callable[_Arguments, Result | None]], Callable[_Arguments, Result | None]]:
    """Make a decorator that registers a function as `tool`, completes its docstring, and keeps its warnings."""

    def decorate(function: Callable[_Arguments, Result | None]) -> Callable[_Arguments, Result | None]:
        @wraps(documented(function))
        def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result | None:
            with noting() as said:
                token = _warnings.set(said)
                try:
                    return function(*args, **kwargs)
                finally:
                    _warnings.reset(token)

        register(tool, run)
        return run

    return decorate


@dataclass(frozen=True)
class CellInput:
    """Where the cells are. The fields are named after the tools' arguments; a tool of markers has no `cluster_key`."""

    adata: Data
    cluster_key: str | Sequence[str]
    library_key: str | None
    region_key: str | None
    spatial_key: str
    table_key: str | None
    coordinate_system: str | None


@dataclass(frozen=True, kw_only=True)
class Scope:
    """What to take of the cells. Each default is the value for a tool that lacks the argument."""

    groups: Groups = None
    pairs: Sequence[tuple[Any, Any]] | None = None
    strata_key: str | None = None
    window: WindowLike = "hull"
    markers: tuple[str, ...] = ()
    layer: str | None = None
    intensity_key: str | None = None
    graph_key: str | None = None
    warn_of_pieces: bool = True


class ImageCall:
    """Checks the shared arguments and reads the images; then runs a statistic on them and stores the result.

    A tool that draws at random passes its `streams`. The default key is `{stem}_{ending}`: `cluster_key` and the
    record's ending, unless given.

    With `region_key`, a tool sees each region of each image as an image. `store` then splits their names in the
    `library` column of every table into `library` and `region`.
    """

    def __init__(
        self,
        tool: ImageTool,
        cells: CellInput,
        scope: Scope,
        execution: Execution,
        streams: Streams | None = None,
        corr_method: str = "fdr_bh",
        *,
        stem: str | Sequence[str] | None = None,
        ending: str | None = None,
    ) -> None:
        check_option("corr_method", corr_method, CORR_METHODS)
        if stem is None and not (isinstance(cells.cluster_key, tuple) and not cells.cluster_key):
            stem = cells.cluster_key
        self.tool, self.scope, self._streams, self._corr_method = tool, scope, streams, corr_method
        self._destination = Destination.of(
            cells.adata, cells.table_key, stem, ending or tool.ending, execution.key_added, execution.copy
        )
        # A warning about the key says nothing of the result.
        self._n_earlier_warnings = len(_warnings.get())
        self.images = read_images(
            cells.adata,
            cells.cluster_key,
            cells.library_key,
            cells.spatial_key,
            cells.table_key,
            execution.workers,
            scope.window,
            warn_of_pieces=scope.warn_of_pieces,
            planes_only=None if tool.in_volumes else (f"tl.{tool.name}", tool.for_volumes),
            region_key=cells.region_key,
            coordinate_system=cells.coordinate_system,
            strata_key=scope.strata_key,
            markers=scope.markers,
            layer=scope.layer,
            intensity_key=scope.intensity_key,
            graph_key=scope.graph_key,
        ).narrowed(scope.groups, scope.pairs)
        warn_if_circular(cells.adata, cells.table_key, self.images.request)

    def groups(self, with_any: bool = False) -> list[int]:
        """Resolve `groups` to indices into `images.types`."""
        return self.images.groups(self.scope.groups, with_any)

    def pairs(self) -> Ints:
        """Resolve `pairs` and `groups` to rows of (source, target)."""
        return self.images.pairs(self.scope.pairs, self.scope.groups)

    def distinct_pairs(self, remedy: str) -> Ints:
        """Resolve `pairs` and `groups` for a test that needs two different types."""
        return self.images.distinct_pairs(self.scope.pairs, self.scope.groups, remedy)

    def radii(self, radii: Radii, correction: str = "none") -> Floats:
        """Check `radii`, or choose some, and check that the images can have this edge correction up to them."""
        if correction == "isotropic":
            self.refuse_volumes("correction='isotropic'", "Pass correction='translation' or correction='none'.")
        chosen = self.images.radii(radii)
        if correction == "translation" and self.images.dimension == 3:
            thin = [name for name, window in self.images.spanned.items() if chosen[-1] > min(window.sides)]
            if thin:
                warn(
                    f"The largest radius, {chosen[-1]:g}, exceeds the thickness of {listing(thin)}, so the edge "
                    "correction gives a few pairs of cells great weight, and p-values there can be too small. Pass "
                    "correction='none', or smaller radii."
                )
        return chosen

    def refuse_volumes(self, option: str, remedy: str) -> None:
        """Refuse an option that has a meaning only in a plane."""
        if self.images.dimension == 3:
            raise ValueError(f"{option} works only in a plane, and the cells have a third coordinate. {remedy}")

    def run(self, statistic: Statistic[Record], chosen: Ints, size: int = 1, unit: str = "rows") -> Record:
        """Run a statistic on every image. The arrays of its record gain a leading axis of images.

        Each image and each of the `chosen` pairs or types adds `size` rows or pixels to the result.
        """
        return self.run_together(partial(_one_by_one, statistic), 1, chosen, size, unit)

    def run_together(
        self, statistic: Statistics[Record], most: int, chosen: Ints, size: int = 1, unit: str = "rows"
    ) -> Record:
        """Do the same for a statistic that takes up to `most` small images at once."""
        check_size(len(self.images.names) * len(chosen) * size, unit)
        task = partial(_on_images, statistic, chosen, self._streams or Streams.seeded(0))
        return self.images.stack_together(task, most, self.tool.name)

    def curve_table(
        self, statistic: Statistic[_Curves], pairs: Ints, radii: Floats, cause_of_gaps: str = "too few cells"
    ) -> pd.DataFrame:
        """Run a statistic that returns `Curves`, and make their `table_of`."""
        return self.table_of(self.run(statistic, pairs, len(radii)), pairs, radii, cause_of_gaps)

    def table_of(
        self, curves: Curves, pairs: Ints, radii: Floats, cause_of_gaps: str = "too few cells"
    ) -> pd.DataFrame:
        """Warn of the curves that are NaN, and make the curve table."""
        warn_of_gaps(self.images, pairs, curves.observed, cause_of_gaps)
        with within_memory():
            return curve_table(self.images, pairs, radii, curves)

    def store(self, pairs: Ints | None, params: Mapping[str, Any], **contents: Any) -> Result | None:
        """Store or return the result, with the tool's `params` beside the shared ones."""
        shared = image_params(self.images, pairs) | {
            "corr_method": self._corr_method if is_adjusted(contents) else None
        }
        if self.images.dimension == 3 and params.get("correction") == "translation":
            shared["correction_window"] = "box"
        if self._streams is not None:
            shared["entropy"] = str(self._streams.entropy)
        shared["warnings"] = list(_warnings.get()[self._n_earlier_warnings :]) or None
        if "windows" not in contents:
            contents |= window_table(self.images)
        for name, table in contents.items():
            if isinstance(table, pd.DataFrame):
                contents[name] = with_regions(table, self.images)
        return self._destination.deliver(self.tool.name, shared | dict(params), **contents)


def _one_by_one(
    statistic: Statistic[Record], patterns: Sequence[Pattern], chosen: Ints, streams: Sequence[Streams], spread: Spread
) -> list[Record]:
    return [statistic(pattern, chosen, stream, spread) for pattern, stream in zip(patterns, streams, strict=True)]


def _on_images(
    statistic: Statistics[Record], chosen: Ints, streams: Streams, images: Sequence[Image], spread: Spread
) -> list[Record]:
    names = [[image.library] if image.region is None else [image.library, image.region] for image in images]
    return statistic([image.pattern for image in images], chosen, [streams.under(*path) for path in names], spread)
