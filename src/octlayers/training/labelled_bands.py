"""Labelled B-scans in a model's frame, from which all fitting draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from octlayers.core.labels import LabelledScan
from octlayers.model.band import Band, Frame, extract


@dataclass(frozen=True)
class LabelledBand:
    """One B-scan's band with its labels at every working column.

    Attributes
    ----------
    heights : (graders, boundaries, working columns) array
        NaN where unlabelled.
    usable : (working columns,) array
        1 for retina, 0 for none, NaN for unknown.
    names
        The boundaries, top to bottom.
    """

    band: Band
    heights: np.ndarray
    usable: np.ndarray
    bscan: int
    names: tuple[str, ...]

    def filled(self) -> np.ndarray:
        """The first grader's heights, in order, with gaps bridged and the ends held."""
        return np.maximum.accumulate(fill_gaps(self.heights[0]), axis=0)


def fill_gaps(curves: np.ndarray) -> np.ndarray:
    """Interpolate the NaNs of each row of a 2-D array. An empty row becomes 0."""
    columns = np.arange(curves.shape[1])
    filled = np.zeros(curves.shape)
    for target, curve in zip(filled, curves, strict=True):
        known = np.isfinite(curve)
        if known.any():
            target[:] = np.interp(columns, columns[known], curve[known])
    return filled


def resample(curves: np.ndarray, count: int) -> np.ndarray:
    """Interpolate the last axis at ``count`` even places across it. NaN spreads to neighbours."""
    width = curves.shape[-1]
    places = np.clip((np.arange(count) + 0.5) * width / count - 0.5, 0, width - 1)
    left = np.minimum(places.astype(int), width - 2)
    share = places - left
    return np.asarray(curves[..., left] * (1 - share) + curves[..., left + 1] * share)


def graders(example: LabelledScan) -> np.ndarray:
    """Stack the graders' labels. The second loses their mean offset from the first."""
    if example.second is None:
        return example.boundaries[None]
    difference = np.ma.masked_invalid(example.second - example.boundaries)
    offset = difference.mean(axis=(0, 2), keepdims=True).filled(0)
    return np.stack([example.boundaries, example.second - offset])


def labelled_band(
    example: LabelledScan, bscan: int, rows: np.ndarray, frame: Frame
) -> LabelledBand:
    """Cut out one B-scan, with ``rows`` (graders, boundaries, scan columns) as its labels."""
    band = extract(example.scan.data[bscan], example.scan.spacing_um, frame)
    heights = resample(band.to_heights(rows), len(band.image))
    usable = np.where(np.isfinite(heights[0]).any(axis=0), 1.0, np.nan)
    if example.no_retina is not None:
        usable[resample(example.no_retina[bscan], len(usable)) > 0.5] = 0
    return LabelledBand(band, heights, usable, bscan, example.names)


def labelled_bands(example: LabelledScan, frame: Frame) -> list[LabelledBand]:
    """One for each B-scan on which every boundary is labelled somewhere."""
    rows = graders(example)
    complete = np.flatnonzero(np.isfinite(example.boundaries).any(axis=2).all(axis=1))
    bands = [labelled_band(example, int(index), rows[:, index], frame) for index in complete]
    return [labelled for labelled in bands if np.isfinite(labelled.heights[0]).any(axis=1).all()]
