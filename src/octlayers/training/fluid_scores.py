"""How well found fluid matches people's masks, and the margins that follow from its errors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from octlayers.analysis.fluid import UNSEEN_UM2, doubt
from octlayers.core.fluid import LIKELY
from octlayers.core.fluid_labels import (
    IN_CYST,
    UNDER_RETINA,
    WET,
    FluidLabel,
    possible_answers,
)

ANY_FLUID = "Dice of all fluid"
INTRARETINAL, SUBRETINAL = "Dice of intraretinal fluid", "Dice of subretinal fluid"
_CLASSES = {ANY_FLUID: (WET, [0, 1]), INTRARETINAL: (IN_CYST, [0]), SUBRETINAL: (UNDER_RETINA, [1])}
_LEAST_CASES, _LEAST_EYES = 20, 2  # fewer B-scans or eyes with fluid support no interval
_HELD = 0.95


class Overlap(NamedTuple):
    """The pixels of one class in a B-scan: found, outlined and both, and the found ones' doubt.

    ``blank`` are those of the outlined that lie in A-scans without boundaries.
    """

    found: float
    outlined: float
    both: float
    doubt: float
    blank: float


def overlaps(labels: np.ndarray, levels: np.ndarray, has_retina: np.ndarray) -> dict[str, Overlap]:
    """For each class that a B-scan's ``FluidLabel`` decide wherever somebody looked.

    ``levels`` is (kinds, rows, columns), as in a ``Patch``, and ``has_retina`` is (columns,).
    """
    seen = labels != FluidLabel.UNSEEN
    answers, levels, found = possible_answers(labels[seen]), levels[:, seen], {}
    is_blank = np.broadcast_to(~has_retina, labels.shape)[seen]
    for title, (bits, kinds) in _CLASSES.items():
        may_be, may_not_be = answers & bits > 0, answers & (255 - bits) > 0
        if answers.size and not (may_be & may_not_be).any():
            own = levels[kinds].max(axis=0)
            counts = (
                own >= LIKELY,
                may_be,
                may_be & (own >= LIKELY),
                doubt(own),
                may_be & is_blank,
            )
            found[title] = Overlap(*(float(one.sum()) for one in counts))
    return found


def dice_scores(bscans: Iterable[Mapping[str, Overlap]]) -> dict[str, float]:
    """Each class's Dice, pooled over the B-scans, if any of them outlines it."""
    scored, scores = list(bscans), {}
    for title in _CLASSES:
        total = Overlap(*np.sum([(0,) * 5, *(one[title] for one in scored if title in one)], 0))
        if total.outlined:
            scores[title] = float(2 * total.both / (total.found + total.outlined))
    return scores


def relative_error(overlap: Overlap, pixel_um2: float) -> float:
    """By how many times its doubt the outlined amount exceeds the found one.

    An amount is that of the A-scans with boundaries, so the others do not count.
    """
    excess = overlap.outlined - overlap.blank - overlap.found
    return excess / (overlap.doubt + UNSEEN_UM2 / pixel_um2)


def fit_margins(errors: Sequence[float], eyes: Sequence[str]) -> tuple[float, float] | None:
    """``Fluid.margins`` from the ``relative_error`` of held-out B-scans, or None for too few.

    An eye counts by the root of its number of B-scans, since those err alike. The errors are
    lopsided, so this is the shortest interval that holds 95% of them.
    """
    names, eye, counts = np.unique(eyes, return_inverse=True, return_counts=True)
    if len(errors) < _LEAST_CASES or len(names) < _LEAST_EYES:
        return None
    order = np.argsort(errors)
    weights = counts[eye][order] ** -0.5
    ranks = (np.cumsum(weights) - weights / 2) / weights.sum()
    starts = np.linspace(0, 1 - _HELD, 11)
    ends = np.interp([starts, starts + _HELD], ranks, np.asarray(errors)[order])
    low, high = ends[:, np.argmin(ends[1] - ends[0])]
    return max(-float(low), 0.0), max(float(high), 0.0)
