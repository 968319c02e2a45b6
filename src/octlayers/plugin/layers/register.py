"""Where a scan's layer lies in napari's world, so that our layers can lie on it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np


def voxel_matrix(layer: Any) -> np.ndarray:
    """(4, 4): from B-scan, row, column and 1 to the world, by all of a layer's transforms."""
    origin, *tips = (layer.data_to_world(one) for one in np.eye(layer.ndim + 1, layer.ndim, -1))
    matrix, own = np.eye(4), slice(3 - layer.ndim, 3)
    matrix[own, own], matrix[own, 3] = (np.array(tips) - origin).T, origin
    return matrix


def plain_matrix(scale: Iterable[float], translate: Iterable[float]) -> np.ndarray:
    """The same for a scale and a translation alone."""
    matrix = np.diag([*scale, 1.0])
    matrix[:3, 3] = list(translate)
    return matrix
