"""Recognise a retina that lies upside down or on its side, and axes in another order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np

from octlayers.core.errors import InputError, OrientationError
from octlayers.core.scan import MIN_COLUMNS, MIN_ROWS, TURNS, Scan
from octlayers.inference.preflight.viewing import CLEAR, sight
from octlayers.inference.stages.posterior import Inference
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS

Fitness = Callable[[Scan, Model], float]  # segments one B-scan, and gives its ``fitness_of``

_DOUBTFUL = 0.5  # below this fitness, the scan is tried in other orientations
_CLEAR = 0.6  # a turned B-scan must reach this, and twice its fitness as it was


def fitness_of(model: Model, inference: Inference) -> float:
    """From 0 to 1, how much a B-scan looks like an upright retina."""
    posterior = inference.posterior
    return model.appearance.fitness(posterior.usable, posterior.terms["data"])


def is_doubtful(fitness: Sequence[float]) -> bool:
    """Whether most of these B-scans fit the model poorly."""
    return bool(np.median(fitness) < _DOUBTFUL)


def check_orientation(
    scan: Scan, model: Model, bscans: Sequence[int], fitness: Sequence[float], measure: Fitness
) -> None:
    """Raise ``OrientationError`` if B-scans that fit the model poorly fit it well when turned."""
    if not is_doubtful(fitness):
        return
    middle = int(np.argsort(fitness)[len(fitness) // 2])
    probe = scan.select([bscans[middle]])
    scores = {turn: _turned_fitness(probe, model, turn, measure) for turn in TURNS}
    turn = max(scores, key=scores.__getitem__)
    if scores[turn] > max(_CLEAR, 2 * fitness[middle]):
        raise OrientationError(
            f"The retina is {TURNS[turn]}. Mend it with --turn {turn}, the widget's Turn setting "
            f"or scan.reoriented({turn!r}).",
            turn,
        )


def _turned_fitness(probe: Scan, model: Model, turn: str, measure: Fitness) -> float:
    """The better fit with the spacings turned along and left in place: either may be meant."""
    best = 0.0
    try:
        turned = probe.reoriented(turn)
        for spacing in {turned.spacing_um, probe.spacing_um}:
            best = max(best, measure(turned.replace(spacing_um=spacing), model))
    except InputError:
        pass  # too narrow to be a B-scan that way round
    return best


def check_axes(scan: Scan) -> None:
    """Raise ``InputError`` if slices along another axis than the first show a clear retina."""
    shape, seen = scan.data.shape, {}
    for order in permutations(range(3)):
        if order[0] != 0 and shape[order[1]] >= MIN_ROWS and shape[order[2]] >= MIN_COLUMNS:
            image = scan.data.transpose(order)[shape[order[0]] // 2]
            seen[order] = sight(image, (np.nan, np.nan, np.nan), AS_IT_IS).retina
    # A volume shows a retina from two sides. Its B-scans are the finer of the two.
    clear = [order for order, retina in seen.items() if retina >= CLEAR]
    if clear:
        order = max(clear, key=lambda order: shape[order[2]])
        raise InputError(
            f"The axes of the shape {shape} are not (B-scans, rows, columns). Read it with --axes "
            f"{' '.join(map(str, order))}, the widget's setting for the file's axes, or "
            f"axes={order}."
        )
