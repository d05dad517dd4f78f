"""The smoothing spline behind SpaceANOVA's g, as one matrix."""

import numpy as np

from .._core import Floats


def _n_knots(n_points: int) -> int:
    """Count the knots as R's `smooth.spline` does."""
    if n_points < 50:
        return n_points
    if n_points >= 3200:
        return int(200 + (n_points - 3200) ** 0.2)
    return int(2 ** np.interp(n_points, [50, 200, 800, 3200], np.log2([50, 100, 140, 200])) + 1e-9)


def slope_matrix(points: Floats) -> Floats:
    """Return the matrix from values at increasing points to the slopes there of their spline with spar = 1."""
    from scipy.interpolate import BSpline

    span = points[-1] - points[0]
    scaled = (points - points[0]) / span
    inner = scaled[(np.linspace(0, len(points) - 1, _n_knots(len(points))) + 1e-9).astype(int)]
    basis = BSpline(np.pad(inner, 3, mode="edge"), np.eye(len(inner) + 2), 3)
    design = basis(scaled)
    # Second derivatives are linear between knots, so two Gauss points integrate their products exactly.
    widths = np.diff(inner)
    bends = [basis(inner[:-1] + widths * (0.5 + side / np.sqrt(12)), 2) for side in (-1, 1)]
    fit, curvature = design.T @ design, sum((bend.T * widths / 2) @ bend for bend in bends)
    penalty = 65536 * np.diag(fit)[2:-3].sum() / np.diag(curvature)[2:-3].sum()
    return basis(scaled, 1) @ np.linalg.solve(fit + penalty * curvature, design.T) / span
