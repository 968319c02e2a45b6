"""Recognise a retina that lies upside down or on its side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.errors import InputError, OrientationError
from octlayers.inference.backend import CPU
from octlayers.inference.bands import infer
from octlayers.model.band import extract
from octlayers.model.model import Model
from octlayers.scan import TURNS, Scan

_DOUBTFUL = 0.5
_CLEAR = 0.6


def check_orientation(
    scan: Scan, model: Model, bscans: Sequence[int], fitness: Sequence[float]
) -> None:
    """Raise ``OrientationError`` if B-scans that fit the model poorly fit it well when turned."""
    if np.median(fitness) >= _DOUBTFUL:
        return
    middle = int(np.argsort(fitness)[len(fitness) // 2])
    probe = scan.select([bscans[middle]])
    scores = {turn: _fitness(probe, model, turn) for turn in TURNS}
    turn = max(scores, key=scores.__getitem__)
    if scores[turn] > max(_CLEAR, 2 * fitness[middle]):
        raise OrientationError(
            f"The retina is {TURNS[turn]}. Mend it with --turn {turn}, the widget's Turn setting "
            f"or scan.reoriented({turn!r}).",
            turn,
        )


def _fitness(probe: Scan, model: Model, turn: str) -> float:
    """The better fit with the spacings turned along and left in place: either may be meant."""
    best = 0.0
    try:
        turned = probe.reoriented(turn)
        for spacing in {turned.spacing_um, probe.spacing_um}:
            band = extract(turned.data[0], spacing, model.frame)
            (inference,) = infer(model, [band], model.sees_circle(probe), CPU)
            best = max(best, model.appearance.fitness(inference))
    except InputError:
        pass  # too narrow to be a B-scan that way round
    return best
