"""The part of the evidence that makes the boundaries go round fluid.

Three boundaries enclose the fluid, and pay for each wet pixel that they leave on the wrong side.
Those between them may pass a cyst above or below. Column by column they would choose now one side
and now the other, so each is drawn to its best unbroken course along the cysts.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from octlayers.compute.band_kernels import brightest_path
from octlayers.core.boundaries import fluid_walls
from octlayers.model.fluid_terms import compartment_costs

_LEAST = 0.1  # a node whose pixels are all less likely to be fluid is left alone
# The rest were chosen on held-out training eyes.
_WALL_WEIGHT = 0.5
_CYST_ROWS = 12.0  # of fluid in a node: smaller cysts lead no boundary astray
_BESIDE_NODES = 4  # a course is sought this far beyond the cysts, so that it has a firm start
_IN_CYST_NATS = 2.0  # per node
_IMAGE_NATS = 8.0  # the most that the image counts against a row of a course
_STEP_NATS, _LONGEST_STEP = 0.25, 12  # per squared row between two nodes, and in rows
_PULL_ROWS, _PULL_NATS = 5.0, 8.0  # the standard deviation of the pull, and the most it counts


def add_fluid_terms(log_weights: np.ndarray, fluid: np.ndarray, names: Sequence[str]) -> None:
    """Amend one band's (boundaries, nodes, rows) in place, by its (2, nodes, rows) ``fluid``."""
    wet, walls = np.flatnonzero(fluid.max(axis=(0, 2)) > _LEAST), fluid_walls(names)
    if not wet.size or walls is None:
        return
    nodes, rows = slice(wet[0], wet[-1] + 1), fluid.shape[2]
    for index, cost in compartment_costs(fluid[:, nodes], names).items():
        log_weights[index, nodes, :rows] -= _WALL_WEIGHT * cost
    inner = slice(walls[0] + 1, walls[1])
    near_cysts = binary_dilation(fluid[0].sum(axis=1) > _CYST_ROWS, iterations=_BESIDE_NODES)
    for (run,) in find_objects(label(near_cysts)[0]) if inner.stop > inner.start else ():
        log_weights[inner, run, :rows] = _on_courses(log_weights[inner, run, :rows], fluid[0, run])


def cyst_rows(fluid: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """(nodes, boundaries): the rows of cyst that each boundary between the walls has to pass."""
    top, middle, _ = fluid_walls(names) or (0, 0, 0)
    rows = np.zeros((fluid.shape[1], len(names)))
    rows[:, top + 1 : middle] = fluid[0].sum(axis=1)[:, None]
    return rows


def _on_courses(log_weights: np.ndarray, cysts: np.ndarray) -> np.ndarray:
    """The (boundaries, nodes, rows) of a stretch with cysts, each drawn to one course."""
    best = log_weights.max(axis=2, keepdims=True)
    scores = np.maximum(log_weights, best - _IMAGE_NATS) - np.float32(_IN_CYST_NATS) * cysts
    courses = np.array(
        [brightest_path(one, _LONGEST_STEP, _STEP_NATS) for one in scores], np.float32
    )
    away = np.arange(cysts.shape[1], dtype=np.float32) - courses[..., None]
    return np.asarray(scores - np.minimum(0.5 / _PULL_ROWS**2 * away**2, _PULL_NATS))
