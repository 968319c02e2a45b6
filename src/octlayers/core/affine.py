"""Where a scan's pixels lie in the space of viewers such as ITK-SNAP and 3D Slicer.

An *affine* is a 4 x 4 matrix that takes (column, row, B-scan, 1) to mm right, anterior and
superior, as in NIfTI. It keeps labels in register with their scan, and never serves to measure:
most files have made it up.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from octlayers.core.errors import InputError

_ON_GRID = 0.4  # of a pixel, by which a corner may miss one, as headers are rounded


def is_affine(matrix: np.ndarray) -> bool:
    """Whether a matrix gives each pixel a place of its own."""
    is_sound = matrix.shape == (4, 4) and bool((np.abs(matrix) < 1e12).all())
    return is_sound and matrix[3].tolist() == [0, 0, 0, 1] and np.linalg.cond(matrix[:3, :3]) < 1e9


def checked(affine: ArrayLike | None) -> np.ndarray | None:
    """The affine as floats. Raises ``InputError`` if it is none."""
    matrix = None if affine is None else np.array(affine, float)
    if matrix is not None and not is_affine(matrix):
        raise InputError("An affine is an invertible matrix of 4 x 4 numbers.")
    return matrix


def of_spacing(spacing_um: Sequence[float]) -> np.ndarray:
    """The affine of a scan that has none. An unknown spacing becomes 1 mm."""
    return np.diag([*np.nan_to_num(np.array(spacing_um[::-1]) / 1000, nan=1.0), 1.0])


def transposed(affine: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """The affine of ``data.transpose(order)``."""
    return affine[:, [*(2 - axis for axis in reversed(order)), 3]]


def upside_down(affine: np.ndarray, rows: int) -> np.ndarray:
    """The affine of ``data[:, ::-1]``."""
    flip = np.diag([1.0, -1, 1, 1])
    flip[1, 3] = rows - 1
    return np.asarray(affine @ flip)


def on_grid(
    data: np.ndarray, own: np.ndarray, shape: tuple[int, ...], target: np.ndarray
) -> np.ndarray | None:
    """Turn, mirror and pad ``data`` with 0, from its ``own`` affine to a scan's shape and affine.

    None if its pixels are not all pixels of that scan.
    """
    mapping = np.linalg.solve(target, own)
    start, lengths = mapping[2::-1, 3], np.array(data.shape)
    spans = mapping[2::-1, 2::-1] * (lengths - 1)  # by the scan's axis, then by the data's
    if max(np.abs(one - np.rint(one)).max() for one in (start, spans)) > _ON_GRID:
        return None
    start, spans = np.rint(start).astype(int), np.rint(spans).astype(int)
    is_along_axes = max((spans != 0).sum(axis=axis).max() for axis in (0, 1)) <= 1
    if not is_along_axes or (np.abs(spans).sum(axis=0) != lengths - 1).any():
        return None
    single = iter(np.flatnonzero(lengths == 1))
    order = [int(np.abs(row).argmax() if row.any() else next(single)) for row in spans]
    reach = spans.sum(axis=1)
    first = np.minimum(start, start + reach)
    after = np.array(shape) - first - np.abs(reach) - 1
    if min(first.min(), after.min()) < 0:
        return None
    turned = np.flip(data.transpose(order), tuple(np.flatnonzero(reach < 0)))
    return np.pad(turned, np.column_stack([first, after]))
