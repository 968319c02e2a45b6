"""Boundaries as triangle meshes."""

from __future__ import annotations

import numpy as np


def mesh(boundaries: np.ndarray, step: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangulate (B-scans, boundaries, columns) rows at every ``step``-th column.

    Returns vertices as (B-scan, row, column), faces, and each vertex's index into the
    flattened ``boundaries``. NaN leaves a hole. A lone B-scan becomes a ribbon.
    """
    count, _, width = boundaries.shape
    columns = np.unique(np.r_[np.arange(0, width, step), width - 1])
    source = np.arange(boundaries.size).reshape(boundaries.shape)[:, :, columns]
    places = np.arange(count, dtype=float)
    if count == 1:
        source, places = source[[0, 0]], np.array([-0.5, 0.5])
    rows = boundaries.ravel()[source]
    known = np.isfinite(rows)
    number = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
    first, second = number[:-1], number[1:]
    corners = (first[..., :-1], first[..., 1:], second[..., 1:], second[..., :-1])
    faces = np.stack(corners, axis=-1).reshape(-1, 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    vertices = np.stack(np.broadcast_arrays(places[:, None, None], rows, columns), axis=-1)
    return vertices[known], faces[(faces >= 0).all(axis=1)], source[known]
