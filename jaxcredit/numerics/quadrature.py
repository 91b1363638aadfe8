"""Fixed quadrature rules on [0, 1]. Nodes are constants, so integrals differentiate exactly."""

from functools import cache

import numpy as np


@cache
def gauss_legendre(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the Gauss-Legendre rule."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@cache
def graded_gauss_legendre(panels: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre panels that shrink fourfold towards zero, for integrands steep there."""
    edges = np.concatenate([[0.0], 4.0 ** np.arange(1 - panels, 1)])
    nodes, weights = gauss_legendre(points)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
