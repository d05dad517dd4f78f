"""Outlines in GeoJSON, as QuPath writes it."""

import json
from collections.abc import Iterator
from typing import Any

from ._region_shapes import Drawing, NoAnnotationError

_NO_AREA = {"Point": "points", "MultiPoint": "points", "LineString": "lines", "MultiLineString": "lines"}
_GEOMETRIES = {"Polygon", "MultiPolygon", "GeometryCollection", *_NO_AREA}
_CELLS, _TILES = "cell outlines", "tiles"
# QuPath 0.2 gives the kind of object as its id; later versions give it as a property.
_NO_REGION = {
    "cell": _CELLS,
    "detection": _CELLS,
    "tile": _TILES,
    "PathCellObject": _CELLS,
    "PathDetectionObject": _CELLS,
    "PathTileObject": _TILES,
}


def read_geojson(text: str) -> Drawing:
    """Read a feature collection, a list of features, one feature or a bare geometry."""
    drawing, planes = Drawing(), set()
    for feature in _features(json.loads(text)):
        properties, geometry = feature.get("properties") or {}, feature.get("geometry")
        kind = str(properties.get("objectType") or properties.get("object_type") or feature.get("id"))
        if kind in _NO_REGION or "nucleusGeometry" in feature:
            drawing.left_out[_NO_REGION.get(kind, _CELLS)] += 1
        elif not geometry:
            drawing.left_out["outlines with no area"] += 1
        else:
            for shell, *holes in _polygons(geometry, drawing):
                drawing.add(_class_of(properties) or properties.get("name"), drawing.polygon(shell, holes))
                plane = geometry.get("plane") or {}
                planes.add((plane.get("z", 0), plane.get("t", 0)))
    drawing.n_planes = len(planes)
    return drawing


def _features(node: Any) -> Iterator[dict[str, Any]]:
    kind = str(node.get("type")) if isinstance(node, dict) else None
    if isinstance(node, list):
        for item in node:
            yield from _features(item)
    elif kind == "FeatureCollection":
        yield from _features(node["features"])
    elif kind == "Feature":
        yield node
        yield from _features((node.get("properties") or {}).get("childObjects", []))
    elif kind in _GEOMETRIES:
        yield {"geometry": node}
    else:
        raise NoAnnotationError("it is JSON, but not GeoJSON")


def _class_of(properties: dict[str, Any]) -> Any:
    given = properties.get("classification")
    if isinstance(given, dict):
        given = given.get("name") or given.get("names")
    return ": ".join(given) if isinstance(given, list) else given


def _polygons(geometry: dict[str, Any], drawing: Drawing) -> Iterator[list[Any]]:
    """Yield the rings of each polygon, and count what is no polygon."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, drawing)
    elif kind == "Polygon":
        yield geometry["coordinates"] or [[]]
    elif kind == "MultiPolygon":
        yield from (rings or [[]] for rings in geometry["coordinates"])
    elif kind in _NO_AREA:
        drawing.left_out[_NO_AREA[kind]] += 1
    else:
        raise ValueError(f"{kind!r} is no type of geometry")
