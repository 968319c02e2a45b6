"""What a boundary that was drawn in one B-scan says of the same boundary in a B-scan nearby.

The drawn line is carried over by as much as the other boundaries differ between the two, and is
then slid to where the two images match. If the neighbour's curve lies there already, it was right.
If it is off in the way that the corrected one was, it made the same mistake, and moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import distance_transform_edt, gaussian_filter1d, uniform_filter1d
from scipy.special import expit, softmax

_FADE_UM = 150.0  # the influence of a mark fades over about this much beyond its ends
# The rest were chosen on the training eyes.
_WINDOW_UM, _BLUR_UM = 200.0, 35.0  # along the B-scan: what is judged together, and speckle
_DEPTH_UM, _SEARCH_UM = 75.0, 45.0  # the image is compared so far up and down, and slid so far
_GUESS_UM, _MATCH_GAIN = 8.0, 25.0  # how good the line is before sliding; nats per correlation
_UNLIKE, _ALIKE = 0.05, 0.35  # correlations of the two images
_LAYERING = 0.08  # by this share, the distance between two boundaries differs between B-scans
_CARRY_UM, _STEP_UM = 4.0, 120.0  # the carried line's error is the first at this distance
_SHARED, _OWN = 0.9, 0.4  # the shares of a mistake that a neighbour has in common, and of its own
_ODDS, _BETWEEN = -3.5, 9.0  # nats for it having made the mistake, and more between two mistakes
_SLIGHT_UM = 7.0  # a correction of this size is half a mistake, and half a grader's own way
_GAIN, _ROOM = 4.0, 1.3  # the weight of its own curve, which is right within so many std
_MOST = 15.0  # it moves by at most this many times the correction
_SURE_STDS = 20.0  # and hardly at all if that would be more than this many of its own std
_FEATURELESS = 0.01  # an image with this share of the other's variance matches nothing
_TINY = 1e-9


@dataclass(frozen=True)
class Slice:
    """One B-scan over the columns in question. All arrays end in those, and depths are in µm.

    ``image`` is (rows, columns), with rows ``row_um`` apart. ``curves`` and ``std`` are
    (boundaries, columns).
    """

    image: np.ndarray
    curves: np.ndarray
    std: np.ndarray
    row_um: float
    column_um: float

    def smoothed(self, values: np.ndarray, length_um: float = _WINDOW_UM) -> np.ndarray:
        """Values blurred along their last axis, which is for the columns."""
        return np.asarray(gaussian_filter1d(values, length_um / self.column_um, truncate=2.5))

    def strip(self, line: np.ndarray, reach: int) -> np.ndarray:
        """The image from ``reach`` rows above a line to as many below, without its speckle."""
        rows = np.clip(line / self.row_um + np.arange(-reach, reach + 1)[:, None], 0, None)
        rows = np.minimum(rows, len(self.image) - 1.001)
        upper, lower = (np.take_along_axis(self.image, rows.astype(int) + i, 0) for i in (0, 1))
        strip = self.smoothed(upper + rows % 1 * (lower - upper), _BLUR_UM)
        return np.asarray(gaussian_filter1d(strip, 0.8, axis=0))


@dataclass(frozen=True)
class Lead:
    """A B-scan as it was segmented, with the depths that were ``drawn`` in it and else NaN.

    ``offset_um`` is its distance from the neighbour, with a sign for the side.
    """

    bscan: Slice
    drawn: np.ndarray
    offset_um: float


def nearness(is_drawn: np.ndarray, column_um: float) -> np.ndarray:
    """For each column: 1 where something is drawn, fading to 0 beside that."""
    if not is_drawn.any():
        return np.zeros(len(is_drawn))
    away = distance_transform_edt(~is_drawn) * column_um / _FADE_UM
    return np.asarray(np.maximum(1 - (away / 2) ** 2, 0) ** 2)


def shift_um(neighbour: Slice, boundary: int, leads: Sequence[Lead]) -> np.ndarray:
    """How far a boundary of the neighbour should move in each column."""
    curve, std = neighbour.curves[boundary], neighbour.std[boundary]
    free = {side: np.ones(len(curve)) for side in (-1, 1)}
    weights, precisions, views = [], [], []
    for lead in sorted(leads, key=lambda lead: abs(lead.offset_um)):
        near = nearness(np.isfinite(lead.drawn), neighbour.column_um)
        side = 1 if lead.offset_um > 0 else -1
        line, likeness = _carried(lead, neighbour, boundary)
        mistake = _filled(lead.drawn - lead.bscan.curves[boundary])
        # A mistake does not spread to where the model is much surer than it was at the mistake.
        doubt = np.nan_to_num(np.minimum(std / (lead.bscan.std[boundary] + _TINY), 1), nan=1)
        weights.append(near * free[side] * likeness)  # a nearer lead hides those behind it
        precisions.append(weights[-1] * _STEP_UM / max(abs(lead.offset_um), _STEP_UM / 4))
        views.append([np.nan_to_num(line - curve), mistake * doubt])
        free[side] *= 1 - near
    precision = np.sum(precisions, axis=0) + _TINY
    gap, mistake = np.einsum("lc,lvc->vc", precisions, views) / precision

    std = np.nan_to_num(std)
    carrying, shared = _CARRY_UM**2 / precision, _SHARED * mistake
    if_right = carrying + (_ROOM * std) ** 2
    if_wrong = carrying + std**2 + (_OWN * mistake) ** 2
    evidence = gap**2 / if_right - (gap - shared) ** 2 / if_wrong - np.log(if_wrong / if_right)
    size = neighbour.smoothed(np.abs(mistake))
    odds = _ODDS + _BETWEEN * (1 - free[-1]) * (1 - free[1]) * size**2 / (size**2 + _SLIGHT_UM**2)
    is_wrong = expit(odds + _GAIN * neighbour.smoothed(np.clip(evidence / 2, -3, 3)))
    error = gap + (shared - gap) * carrying / if_wrong
    error = np.clip(error, -_MOST * size, _MOST * size)
    is_wrong /= 1 + (np.maximum(size, np.abs(error)) / (_SURE_STDS * std + _TINY)) ** 6
    shift = is_wrong * error * np.minimum(np.sum(weights, axis=0), 1)
    return neighbour.smoothed(shift, _BLUR_UM / 2)


def _carried(lead: Lead, neighbour: Slice, boundary: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the drawn line lies in the neighbour, and from 0 to 1 how alike both look there."""
    own, is_drawn = lead.bscan, np.isfinite(lead.drawn)
    beside = own.curves[boundary] + _filled(lead.drawn - own.curves[boundary]) * nearness(
        is_drawn, own.column_um
    )
    line = _filled(np.where(is_drawn, lead.drawn, beside))

    variances = own.std**2 + neighbour.std**2 + (_LAYERING * (own.curves - line)) ** 2
    weights = np.nan_to_num(1 / (variances + 1)) ** 2
    weights[boundary] *= 1 - nearness(is_drawn, own.column_um)
    steps = np.nan_to_num(neighbour.curves - own.curves)
    total = own.smoothed(weights.sum(axis=0), _BLUR_UM)
    step = own.smoothed((weights * steps).sum(axis=0), _BLUR_UM) / np.where(total, total, np.nan)
    guess = line + _filled(step)

    depth, search = (max(round(size / own.row_um), 2) for size in (_DEPTH_UM, _SEARCH_UM))
    slides = np.arange(-search, search + 1)[:, None] * own.row_um
    match = _correlations(own, own.strip(line, depth), neighbour.strip(guess, depth + search))
    chances = softmax(_MATCH_GAIN * match - 0.5 * (slides / _GUESS_UM) ** 2, axis=0)
    likeness = np.interp((chances * match).sum(axis=0), (_UNLIKE, _ALIKE), (0, 1))
    return guess + (chances * slides).sum(axis=0), likeness


def _correlations(bscan: Slice, short: np.ndarray, tall: np.ndarray) -> np.ndarray:
    """(slides, columns): of the ``short`` strip with each part of the ``tall`` one."""
    short = short - short.mean(axis=0)
    parts = sliding_window_view(tall, len(short), axis=0)
    inner = slice(len(short) // 2, len(short) // 2 + len(parts))
    means, squares = (uniform_filter1d(one, len(short), axis=0)[inner] for one in (tall, tall**2))
    both = bscan.smoothed(np.einsum("scr,rc->sc", parts, short) / len(short))
    own = bscan.smoothed((short**2).mean(axis=0)) + np.finfo(np.float32).tiny
    others = np.maximum(bscan.smoothed(squares - means**2), _FEATURELESS * own)
    return np.asarray(both / np.sqrt(own * others))


def _filled(values: np.ndarray) -> np.ndarray:
    """Values along a B-scan, with their gaps bridged. Zeros if none is known."""
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return np.zeros(len(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
