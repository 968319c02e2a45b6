"""Fluid as evidence about the boundaries, in the manner of the paper's layer terms.

Intraretinal fluid lies between the ILM and IS-OS, and subretinal fluid between IS-OS and OS-RPE.
So a row for one of those boundaries costs the log-probability that the pixels which it would put
on the wrong side are dry. The other boundaries follow, since the chain keeps them in order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.core.boundaries import fluid_walls

_SUREST = 0.9  # no pixel is believed more than this
_PIXEL_WEIGHT = 0.5  # neighbouring pixels are far from independent
_MOST_NATS = 20.0


def compartment_costs(fluid: np.ndarray, names: Sequence[str]) -> dict[int, np.ndarray]:
    """The (nodes, rows) cost in nats of each boundary that encloses fluid, by its index.

    ``fluid`` is (2, nodes, rows): the probability of intraretinal and of subretinal fluid.
    """
    walls = fluid_walls(names)
    if walls is None:
        return {}
    each = -_PIXEL_WEIGHT * np.log1p(-_SUREST * fluid)
    above = np.cumsum(each, axis=2) - each / 2
    below = each.sum(axis=2, keepdims=True) - above
    costs = (above[0] + above[1], below[0] + above[1], below[0] + below[1])
    return {index: np.minimum(cost, _MOST_NATS) for index, cost in zip(walls, costs, strict=True)}
