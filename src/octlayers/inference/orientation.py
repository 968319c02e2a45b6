"""Recognise a retina that lies upside down or on its side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.compute.cpu import CPU
from octlayers.core.errors import InputError, OrientationError
from octlayers.core.scan import TURNS, Scan
from octlayers.inference.posterior import Inference
from octlayers.inference.stages import run_stages
from octlayers.model.model import Model

_DOUBTFUL = 0.5  # below this fitness, the scan is tried in other orientations
_CLEAR = 0.6  # a turned B-scan must reach this, and twice its fitness as it was


def fitness_of(model: Model, inference: Inference) -> float:
    """From 0 to 1, how much a B-scan looks like an upright retina."""
    posterior = inference.posterior
    return model.appearance.fitness(posterior.usable, posterior.terms["data"])


def check_orientation(
    scan: Scan, model: Model, bscans: Sequence[int], fitness: Sequence[float]
) -> None:
    """Raise ``OrientationError`` if B-scans that fit the model poorly fit it well when turned."""
    if np.median(fitness) >= _DOUBTFUL:
        return
    middle = int(np.argsort(fitness)[len(fitness) // 2])
    probe = scan.select([bscans[middle]])
    scores = {turn: _turned_fitness(probe, model, turn) for turn in TURNS}
    turn = max(scores, key=scores.__getitem__)
    if scores[turn] > max(_CLEAR, 2 * fitness[middle]):
        raise OrientationError(
            f"The retina is {TURNS[turn]}. Mend it with --turn {turn}, the widget's Turn setting "
            f"or scan.reoriented({turn!r}).",
            turn,
        )


def _turned_fitness(probe: Scan, model: Model, turn: str) -> float:
    """The better fit with the spacings turned along and left in place: either may be meant."""
    best = 0.0
    try:
        turned = probe.reoriented(turn)
        for spacing in {turned.spacing_um, probe.spacing_um}:
            ((_, inference, _),) = run_stages(turned.replace(spacing_um=spacing), model, [0], CPU)
            best = max(best, fitness_of(model, inference))
    except InputError:
        pass  # too narrow to be a B-scan that way round
    return best
