"""Hold OS-RPE to one edge throughout a scan.

Graders put OS-RPE above or below the interdigitation zone, some 15 µm apart. A network that has
learnt both gives each separately, and a scan takes one of them for all of its B-scans.
"""

from __future__ import annotations

import numpy as np

from octlayers.compute.threads import parallel_map
from octlayers.core.scan import Scan
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance, Prediction, elected_edge
from octlayers.model.shape import node_fractions
from octlayers.model.view import AS_IT_IS, View

_VOTERS = 4


def held_to_one_edge(scan: Scan, model: Model, view: View = AS_IT_IS) -> Model:
    """The model, set to the edge that a few B-scans across the whole scan vote for.

    A lone B-scan needs no such poll: it votes as its evidence is weighed.
    """
    network, count = model.appearance, len(scan.data)
    if not isinstance(network, NetworkAppearance) or network.os_rpe is None:
        return model
    if model.settings.os_rpe or count == 1:
        return model

    def poll(index: int) -> Prediction:
        return network.predict(view.band(scan.data[index], scan.spacing_um, model.frame))

    voters = np.unique((node_fractions(_VOTERS) * count).astype(int))
    return model.following(elected_edge(list(parallel_map(poll, voters))))
