"""Find the parts of a composed picture, such as a B-scan beside a fundus and above a caption."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from octlayers.model.intensity import without_markers

Panel = tuple[int, int, int, int]  # top, bottom, left, right

_SEAM_COLUMNS = 4  # compared on either side of a seam
_SEAM_STEP = 0.08  # of the range, by which brightness steps across a seam in most rows
_LEAST_WIDTH = 0.15  # of the picture
_FLAT, _CAPTION_SHARE = 0.02, 0.6  # a caption's rows are this flat, but for their text


def panels(image: np.ndarray) -> list[Panel]:
    """The side-by-side parts of a picture within any caption bars. A plain picture has none."""
    values = without_markers(image)
    values = (values - values.min()) / max(float(np.ptp(values)), 1e-30)
    top, bottom = _bar_rows(values), len(values) - _bar_rows(values[::-1])
    if bottom - top < len(values) / 4:
        top, bottom = 0, len(values)
    body, columns = values[top:bottom], image.shape[1]
    smooth = uniform_filter1d(uniform_filter1d(body, 9, axis=0), _SEAM_COLUMNS, axis=1)
    steps = np.quantile(
        np.abs(smooth[:, _SEAM_COLUMNS:] - smooth[:, :-_SEAM_COLUMNS]), 0.35, axis=0
    )
    seams = find_peaks(steps, _SEAM_STEP, distance=2 * _SEAM_COLUMNS)[0] + _SEAM_COLUMNS // 2
    # A blank stretch, as a blink leaves, is part of the B-scan and no panel beside it.
    parts = [
        (top, bottom, int(left), int(right))
        for left, right in pairwise([0, *seams, columns])
        if right - left >= _LEAST_WIDTH * columns and body[:, left + 2 : right - 2].std() > _FLAT
    ]
    if len(parts) > 1:
        return parts
    return [(top, bottom, 0, columns)] if bottom - top < len(values) else []


def _bar_rows(values: np.ndarray) -> int:
    """The height of a flat bar at the top that ends in a straight edge, or 0."""
    flat = np.mean(np.abs(values - np.median(values[0])) < _FLAT, axis=1)
    height = int(np.argmax(flat < _CAPTION_SHARE))
    is_edge = height > 2 and flat[height - 2] - flat[min(height + 1, len(flat) - 1)] > 0.4
    return height if is_edge else 0
