"""What the network is told about fluid: people's outlines, narrowed by the boundaries.

A target holds, for each pixel, the bits of the answers that may be right.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import find_objects, label

from octlayers.core.boundaries import fluid_walls
from octlayers.core.fluid_labels import ANYTHING, DRY, IN_CYST, UNDER_RETINA, FluidLabel
from octlayers.core.labels import LabelledScan
from octlayers.model.band import Band

_SLACK_ROWS = 2.0  # this close to a boundary, fluid may be on either side of it
_DRY_OS_ROWS = 12.0  # outer segments up to this long have no fluid under them
# An outline whose base lies this near the RPE is subretinal, and this far from it intraretinal.
_ON_RPE_ROWS, _OFF_RPE_ROWS = 5.0, 9.0
_CLEAR_SHARE = 0.7  # of an outline's probability, for the network to have named its kind


def fluid_masks(example: LabelledScan, bscan: int) -> tuple[np.ndarray, ...]:
    """Each grader's (rows, columns) ``FluidLabel``. A healthy scan without a mask is dry."""
    masks = tuple(one[bscan] for one in (example.fluid, example.second_fluid) if one is not None)
    blank = np.uint8(FluidLabel.NONE if example.healthy else FluidLabel.UNSEEN)
    return masks or (np.broadcast_to(blank, example.scan.data.shape[1:]),)


def labels_at(mask: np.ndarray, band: Band, places: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """A B-scan's ``mask`` at the band's columns ``places`` and rows ``depths`` (places, rows)."""
    rows, columns = mask.shape
    across = np.minimum(((places + 0.5) * columns / len(band.image)).astype(int), columns - 1)
    down = np.rint(band.centre[across, None] + (depths - band.zero_row) * band.row_step).astype(int)
    labels = mask[np.clip(down, 0, rows - 1), across[:, None]]
    labels[(down < 0) | (down >= rows)] = FluidLabel.NONE
    return np.asarray(labels)


def within_walls(answers: np.ndarray, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The (columns, rows) ``answers`` less those that the boundaries ``rows`` rule out.

    An outline that contradicts the boundaries stands.
    """
    walls = fluid_walls(names)
    if walls is None:
        return answers
    top, middle, floor = rows[list(walls), :, None]
    depth = np.arange(answers.shape[1])
    allowed = np.full(answers.shape, ANYTHING, np.uint8)
    allowed[(depth < middle - _SLACK_ROWS) | (floor - middle < _DRY_OS_ROWS)] = DRY | IN_CYST
    allowed[depth > middle + _SLACK_ROWS] &= DRY | UNDER_RETINA
    allowed[(depth < top - _SLACK_ROWS) | (depth > floor + _SLACK_ROWS)] = DRY
    allowed &= answers
    return np.where(allowed > 0, allowed, answers)


def with_kinds(mask: np.ndarray, band: Band, rpe: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    """A copy of ``mask`` in which each outline of either kind has one, if that is clear.

    ``rpe`` is the guessed row of OS-RPE in each of the scan's columns, and ``fluid`` the network's
    (2, working columns, working rows) probabilities. The kinds are thus model-labelled.
    """
    named, (outlines, _) = mask.copy(), label(mask == FluidLabel.EITHER)
    for number, box in enumerate(find_objects(outlines), 1):
        inside = outlines[box] == number
        base = box[0].stop - 1 - inside[::-1].argmax(axis=0)
        clearance = np.median(rpe[box[1]] - base) / band.row_step
        down, across = np.add(np.nonzero(inside), [[box[0].start], [box[1].start]])
        depths = ((down - band.centre[across]) / band.row_step + band.zero_row).astype(int)
        seen = fluid[:, across * len(band.image) // mask.shape[1], depths.clip(0, len(fluid.T) - 1)]
        intraretinal, subretinal = seen.sum(axis=1) / (seen.sum() + 1e-9)
        if clearance < _ON_RPE_ROWS or subretinal > _CLEAR_SHARE:
            named[down, across] = FluidLabel.SUBRETINAL
        elif clearance > _OFF_RPE_ROWS and intraretinal > _CLEAR_SHARE:
            named[down, across] = FluidLabel.INTRARETINAL
    return named
