"""Pictures of one B-scan's uncertainty, to lay over it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.analysis import doubt, posterior
from octlayers.core.segmentation import Segmentation
from octlayers.figures.plots import boundary_colours
from octlayers.figures.scales import DOUBT

_BAND_OPACITY = (0.1, 0.42)  # at the sure end of the scale, and from its middle on
_WIDEST_STROKE_UM = 25.0
_TAIL_STDS = 8  # no posterior reaches further


def bands(result: Segmentation, bscan: int, boundaries: Sequence[int]) -> np.ndarray:
    """(rows, columns, 4) uint8: each boundary's 95% band in its colour, stronger where wider."""
    _, rows, columns = result.scan_shape
    image = np.zeros((rows, columns), np.uint32)
    chosen = list(boundaries)
    low, high = (edge[chosen] for edge in doubt.band_rows(result, bscan))
    position = np.nan_to_num(DOUBT.position(doubt.interval_um(result, bscan)[chosen]))
    colours = np.empty((*low.shape, 4), np.uint8)
    colours[..., :3] = 255 * boundary_colours(chosen)[:, None, :3]
    colours[..., 3] = 255 * np.interp(position, (0.1, 0.5), _BAND_OPACITY)
    packed = colours.view(np.uint32)[..., 0]
    tops = np.nan_to_num(np.clip(np.ceil(low), 0, rows)).astype(int)
    ends = np.nan_to_num(np.clip(np.floor(high) + 1, 0, rows)).astype(int)
    # Narrow bands are painted last, so that a wide one hides none of them.
    for index in np.argsort(tops - ends, axis=0):
        pick = (index, np.arange(columns))
        lengths = np.maximum(ends[pick] - tops[pick], 0)
        column = np.repeat(pick[1], lengths)
        row = np.arange(len(column)) + np.repeat(tops[pick] - lengths.cumsum() + lengths, lengths)
        image[row, column] = packed[pick][column]
    return image.view(np.uint8).reshape(rows, columns, 4)


def intervals(
    result: Segmentation, bscan: int, boundaries: Sequence[int], least_rows: float
) -> np.ndarray:
    """(rows, columns) float32: each boundary's interval in µm, painted along it, and else 0.

    The stroke reaches one std to each side, within limits, and at least ``least_rows``.
    """
    widest = max(_WIDEST_STROKE_UM / result.row_um, least_rows)
    reach = np.full(result.std.shape[1:], np.nan, np.float32)
    reach[list(boundaries)] = np.clip(result.std[bscan, list(boundaries)], least_rows, widest)
    return np.nan_to_num(posterior.painted(result, bscan, doubt.interval_um(result, bscan), reach))


def tail_probability(
    result: Segmentation, bscan: int, boundaries: Sequence[int], by_doubt: bool = False
) -> np.ndarray:
    """(rows, columns) float32: how probable it is that a boundary lies this far out, or further.

    That is 1 at its median and 0.05 at the ends of its central 95%, however wide those are. The
    density instead is thinnest where the doubt is greatest. ``by_doubt`` also dims what is sure,
    which in a volume would hide the rest.
    """
    _, rows, columns = result.scan_shape
    image = np.zeros((rows, columns), np.float32)
    position = np.nan_to_num(DOUBT.position(doubt.interval_um(result, bscan)))
    for index in boundaries:
        part = np.s_[bscan : bscan + 1, index : index + 1]
        curve, std = result.boundaries[part], result.std[part]
        if np.isnan(curve).all():
            continue
        top = int(np.clip(np.nanmin(curve - _TAIL_STDS * std) - 1, 0, rows - 1))
        end = int(np.clip(np.nanmax(curve + _TAIL_STDS * std) + 2, top + 1, rows))
        alone = result.replace(
            boundaries=curve - top, std=std, quantiles=result.quantiles[part], rows=end - top
        )
        density = posterior.probability(alone, 0)
        above = np.cumsum(density, axis=0)
        tail = np.clip(2 * np.minimum(above, above[-1] - above + density), 0, 1)
        tail *= position[index] ** 4 if by_doubt else 1
        np.maximum(image[top:end], tail, out=image[top:end])
    return image


def fluid_doubt(result: Segmentation, bscan: int) -> np.ndarray:
    """(rows, columns) float32: the chance in percent that a pixel is wrongly called wet or dry."""
    wet = np.nan_to_num(result.fluid_probability(bscan)).sum(axis=0)
    return np.asarray(100 * np.minimum(wet, 1 - wet))
