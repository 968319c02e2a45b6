"""Find the parts of a composed picture, such as a B-scan beside a fundus and above a caption."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter, minimum_filter, uniform_filter1d

from octlayers.model.intensity import without_markers

Panel = tuple[int, int, int, int]  # top, bottom, left, right

_SEAM_COLUMNS = 4  # compared on either side of a seam
_SEAM_STEP = 0.08  # of the range, by which brightness steps across a seam in most rows
_LEAST_WIDTH = 0.15  # of the picture
_FLAT, _CAPTION_SHARE = 0.02, 0.6  # a caption's rows are this flat, but for their text
_GROUND_LEVELS, _GROUND_SHARE = 3, 0.1  # a window's ground is this even, and covers this much
_RULE = 9  # pixels; text and lines are thinner
_FILLED = 0.9  # of its box, for a picture in a window
_BLUR = 8  # pixels by which JPEG smears a picture's edge


def panes(image: np.ndarray) -> list[Panel]:
    """The pictures in a screenshot of a window, largest first: boxes on a ground of one grey."""
    if image.dtype != np.uint8:
        return []
    even = maximum_filter(image, 5) - minimum_filter(image, 5) <= 1
    counts, boxes = np.bincount(image[even], minlength=256), []
    for ground in np.flatnonzero(counts > _GROUND_SHARE * image.size):
        other = np.abs(image.astype(np.int16) - ground) > _GROUND_LEVELS
        solid = minimum_filter(maximum_filter(other, 3), 3)
        solid = maximum_filter(minimum_filter(solid, _RULE), _RULE)
        for rows, columns in find_objects(label(solid)[0]):
            box = (rows.start, rows.stop, columns.start, columns.stop)
            margins = np.count_nonzero(np.subtract(box, (0, len(image), 0, image.shape[1])))
            is_large = (
                np.array(solid[rows, columns].shape) > _LEAST_WIDTH * np.array(image.shape)
            ).all()
            if is_large and margins >= 3 and solid[rows, columns].mean() > _FILLED:
                boxes.append(_trimmed(box, image, int(ground)))
    boxes = [box for box in boxes if even[box[0] : box[1], box[2] : box[3]].mean() < _FILLED]
    return sorted(set(boxes), key=lambda box: (box[0] - box[1]) * (box[3] - box[2]))


def _trimmed(box: Panel, image: np.ndarray, ground: int) -> Panel:
    """The box without those of its outermost rows and columns that are mostly ground."""
    top, bottom, left, right = box
    inside, cuts = image[top:bottom, left:right].astype(np.int16), []
    for lines in (inside, inside[::-1], inside.T, inside.T[::-1]):
        is_ground = np.median(np.abs(lines[:_BLUR] - ground), axis=1) <= _GROUND_LEVELS
        cuts.append(int(np.logical_and.accumulate(is_ground).sum()))
    return top + cuts[0], bottom - cuts[1], left + cuts[2], right - cuts[3]


def panels(image: np.ndarray) -> list[Panel]:
    """The side-by-side parts of a picture within any caption bars. A plain picture has none."""
    from scipy.signal import find_peaks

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
