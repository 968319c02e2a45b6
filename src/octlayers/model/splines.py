"""The cubic spline through a B-scan's nodes, or across a raster's B-scans.

It is SciPy's ``CubicSpline``, which would take longer to import than a B-scan takes to segment.
"""

from __future__ import annotations

import numpy as np


def spline_weights(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(places, nodes): each node's weight in the not-a-knot spline through the nodes.

    Fewer than four are joined by straight lines.
    """
    if len(nodes) < 4:
        return np.array([np.interp(places, nodes, one) for one in np.eye(len(nodes))]).T
    count, steps, inner = len(nodes), np.diff(nodes), np.arange(1, len(nodes) - 1)
    system, kinks = np.zeros((2, count, count))
    system[inner, inner - 1], system[inner, inner + 1] = steps[:-1], steps[1:]
    system[inner, inner] = 2 * (steps[:-1] + steps[1:])
    system[0, :3] = steps[1], -steps[:2].sum(), steps[0]
    system[-1, -3:] = steps[-1], -steps[-2:].sum(), steps[-2]
    kinks[inner] = np.diff(np.diff(np.eye(count), axis=0) / steps[:, None], axis=0)
    bends = np.linalg.solve(system, kinks)  # a sixth of the second derivatives

    left = np.clip(np.searchsorted(nodes, places) - 1, 0, count - 2)
    weights, share = np.zeros((len(places), count)), (places - nodes[left]) / steps[left]
    for node, part in ((left, 1 - share), (left + 1, share)):
        weights += ((part**3 - part) * steps[left] ** 2)[:, None] * bends[node]
        weights[np.arange(len(places)), node] += part
    return weights
