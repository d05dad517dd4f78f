"""The plot of the cells themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._core import Workers
from .._inputs import Data, WindowLike, find_names, read_images
from ._canvas import Palette, Panels, colors_of, documented, image_titles, is_single, panels, returned
from ._tissue import dot_legend, draw_cells, draw_outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def cells(
    adata: Data,
    cluster_key: str | Sequence[str],
    *,
    groups: Sequence[Any] | None = None,
    library_key: str | None = None,
    libraries: Any = None,
    spatial_key: str = "spatial",
    window: WindowLike = "hull",
    size: float | None = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot the cells of some types in colour, the others in grey, and the window around them.

    The y axis points down, as in an image.

    Parameters
    ----------
    {shared}
    adata
        An AnnData, a SpatialData or a collection, as the image tools take it.
    cluster_key
        An `obs` column of labels, or a list of boolean or 0/1 columns of markers.
    library_key
        The `obs` column that names the image.
    libraries
        The images to show; by default, the first nine.
    spatial_key
        The key of the coordinates in `obsm`.
    window
        The window to outline, as the tools take it, or `None` for no outline.
    size
        The area of a dot, in points²; by default it suits the number of cells.

    Returns
    -------
    The Axes, or an array of them if there are several images.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, rng=0)
    >>> ax = ts.pl.cells(adata, "cell_type", groups=["immune"])
    """
    outline = "hull" if window is None else window
    images = read_images(adata, cluster_key, library_key, spatial_key, table_key, Workers(), outline)
    kinds = images.groups(groups)
    names = [images.types[kind] for kind in kinds]
    colors = colors_of(adata, table_key, cluster_key, names, palette)
    shown = first_images(images.names, libraries, ax, 9)
    titles, axes = image_titles(shown), panels(ax, len(shown), figsize, (5.2, 4.8) if len(shown) == 1 else (3.7, 3.6))
    for panel, image in zip(axes, images.load(shown), strict=True):
        draw_cells(panel, image, {kind: colors[images.types[kind]] for kind in kinds}, size)
        if window is not None:
            draw_outline(panel, image.pattern.window.rings)
        panel.set_title(titles[image.name], fontsize="medium")
    dot_legend(axes, colors)
    note_omitted(axes, libraries, len(shown), len(images.names))
    return returned(axes)


def first_images(names: Sequence[str], libraries: Any, ax: Any, most: int) -> list[str]:
    """Choose the images that were asked for, or the first few."""
    if libraries is not None:
        return [names[index] for index in find_names(libraries, names, "image")]
    return list(names[: 1 if is_single(ax) else most])


def note_omitted(axes: Sequence[Axes], libraries: Any, n_shown: int, n_images: int) -> None:
    """Say so on the figure if it shows only the first images."""
    if libraries is None and n_shown < n_images:
        axes[-1].set_xlabel(f"first {n_shown} of {n_images} images; choose with libraries=", fontsize="small")
