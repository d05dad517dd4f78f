"""Which results a report is about, and how they hang together."""

from typing import Any

import numpy as np

from ..get._results import results
from .analysis import Analysis, Result

_COHORT_TOOLS = ["compare", "fanova", "association", "mixed_model", "count_model", "aggregate"]


def analyses_of(adata: Any, keys: Any, table_key: str | None) -> list[Analysis]:
    """List the results with those of `compare` first. Unless named, tested curves appear only through their test."""
    chosen = results(adata, keys, table_key=table_key)

    def stored(key: str | None) -> Result | None:
        if key is None or key in chosen or keys is None:
            return chosen.get(str(key))
        try:
            return results(adata, key, table_key=table_key)[key]
        except ValueError:
            return None

    checks = {_parent(key, own): own for key, own in chosen.items() if own["params"]["tool"] == "calibration"}
    analyses = []
    for key, result in chosen.items():
        if result["params"]["tool"] == "calibration":
            continue
        origin = result if "spatial_key" in result["params"] else _if_behind(stored(_parent(key, result)), result)
        check = checks.get(key) or stored(f"{key}_calibration")
        if check is not None and check["params"].get("test") != result["params"]["tool"]:
            check = None
        analyses.append(Analysis(key, result, origin, check))
    if not analyses:
        raise ValueError(
            "There is no result to report. Run an image tool first, such as `ts.tl.kamp(adata, cluster_key)`, and for "
            "a cohort `ts.tl.compare`. Pass what a tool returned with `copy=True` as `keys`."
        )
    if keys is None:
        tested = {id(own.origin) for own in analyses if own.origin is not own.result and own.tool != "aggregate"}
        analyses = [own for own in analyses if id(own.result) not in tested]
    order = {tool: place for place, tool in enumerate(_COHORT_TOOLS)}
    return sorted(analyses, key=lambda own: order.get(own.tool, len(order)))


def _parent(key: str, result: Result) -> str | None:
    """Name the result that a cohort tool read. Older results tell it only by their default key."""
    params = result["params"]
    if "key" in params or "excluded" in result:
        return params.get("key")
    return key.removesuffix(f"_{params['tool']}") if key.endswith(f"_{params['tool']}") else None


def _if_behind(curves: Result | None, result: Result) -> Result | None:
    """Return the curves unless they have visibly been replaced since the test."""
    if curves is None:
        return None
    then, now = result["params"], curves["params"]
    same = (
        then.get("curves") == now["tool"]
        and np.array_equal(then.get("cluster_key", ""), now.get("cluster_key", ""))
        and np.isin(then.get("radii", []), now.get("radii", then.get("radii", []))).all()
        and then.get("statistic") in (None, now.get("statistic", now.get("mode", now["tool"])))
    )
    return curves if same else None
