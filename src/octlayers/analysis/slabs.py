"""Look at a volume along its boundaries: a slab from the front, or the B-scans laid flat.

The volume is the scan, or anything else of its shape, such as its angiography.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from octlayers.analysis.en_face import Map, upright_map
from octlayers.core.errors import InputError
from octlayers.core.scan import MISSING_PIXEL, Scan
from octlayers.core.segmentation import Segmentation

STATISTICS = ("mean", "max")


def slab(
    result: Segmentation,
    volume: Scan | ArrayLike,
    top: str,
    bottom: str,
    offsets_um: Sequence[float] = (0, 0),
    statistic: str = "mean",
) -> np.ndarray:
    """The mean or the maximum of each A-scan between two boundaries: (B-scans, columns) float32.

    It is NaN where there are no boundaries, and where the offsets leave nothing between them.

    Parameters
    ----------
    top, bottom
        The names of two boundaries, or of one twice.
    offsets_um
        How far below each of them the slab starts and ends. A negative one is above it.
    statistic : {"mean", "max"}
        Of the values as they are stored. In the mean, a pixel counts by its share in the slab.
    """
    data, indices = _pixels(result, volume), [_index(result, name) for name in (top, bottom)]
    if statistic not in STATISTICS:
        raise InputError(f"A slab takes the mean or the max, not {statistic!r}.")
    offsets = _in_rows(result, offsets_um)
    edges = result.boundaries[:, indices] + offsets[:, None]
    if result.has_retina.any() and not (edges[:, 1] > edges[:, 0]).any():
        raise InputError(
            f"The slab from {top} to {bottom} is empty. Its top must lie above its bottom, and "
            "offsets count downwards."
        )
    values = np.full(result.has_retina.shape, np.nan, np.float32)
    for bscan in np.flatnonzero((edges[:, 1] > edges[:, 0]).any(axis=1)):
        start, end = edges[bscan]
        first, last = np.clip([np.nanmin(start), np.nanmax(end) + 2], 0, result.rows).astype(int)
        rows, pixels = np.arange(first, last)[:, None], data[bscan, first:last].astype(float)
        shares = np.minimum(rows + 0.5, end) - np.maximum(rows - 0.5, start)
        inside = (shares > 0) & (np.abs(pixels) < MISSING_PIXEL)
        if statistic == "max":
            values[bscan] = np.fmax.reduce(np.where(inside, pixels, np.nan), initial=np.nan)
        else:
            total = shares.sum(axis=0, where=inside)
            values[bscan] = (shares * pixels).sum(0, where=inside) / np.where(total, total, np.nan)
    return values


def upright(result: Segmentation, values: np.ndarray) -> Map:
    """A slab as on a fundus picture, with pixels as fine as the A-scans."""
    geometry = result.fitted_geometry
    return upright_map(geometry, values, geometry.lateral_um)


def flatten(result: Segmentation, volume: Scan | ArrayLike, boundary: str) -> np.ndarray:
    """The volume with each A-scan moved by whole rows, so that a boundary lies at its median row.

    The shape and the values stay. What comes in at the top or the bottom is 0. An A-scan without
    boundaries moves as those beside it, and a B-scan without any stays where it is.
    """
    data, curves = _pixels(result, volume), result.boundaries[:, _index(result, boundary)]
    if not np.isfinite(curves).any():
        raise InputError(f"{boundary} was found nowhere, so there is nothing to flatten on.")
    level, flat = np.rint(np.nanmedian(curves)), data.copy()
    rows, columns = np.arange(result.rows)[:, None], np.arange(curves.shape[1])
    for bscan, curve in enumerate(curves):
        if (known := np.isfinite(curve)).any():
            moves = np.rint(np.interp(columns, columns[known], curve[known]) - level).astype(int)
            source = np.clip(rows + moves, 0, result.rows - 1)
            flat[bscan] = np.where(source == rows + moves, data[bscan][source, columns], 0)
    return flat


def _pixels(result: Segmentation, volume: Scan | ArrayLike) -> np.ndarray:
    result.check()
    data = (volume if isinstance(volume, Scan) else Scan(volume)).data
    if data.shape != result.scan_shape:
        raise InputError(
            f"The volume must have the scan's shape, {result.scan_shape}, not {data.shape}."
        )
    return data


def _index(result: Segmentation, name: str) -> int:
    if name not in result.names:
        raise InputError(f"There is no boundary {name!r}; there are {', '.join(result.names)}.")
    return result.names.index(name)


def _in_rows(result: Segmentation, offsets_um: Sequence[float]) -> np.ndarray:
    try:
        offsets = np.array(offsets_um, float)
    except (TypeError, ValueError):
        offsets = np.zeros(0)
    if offsets.shape != (2,) or not np.isfinite(offsets).all():
        raise InputError("A slab takes two offsets in µm: one for its top, and one for its bottom.")
    if offsets.any() and not result.has_scale:
        raise InputError("Offsets in µm need the axial spacing. Give it, or leave them at 0.")
    return offsets / result.row_um
