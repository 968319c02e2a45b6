"""What a mode of the shape prior does to a result's boundaries."""

from __future__ import annotations

import numpy as np

from octlayers.analysis.fovea import find_fovea
from octlayers.core.segmentation import Segmentation
from octlayers.model.loading import model_behind
from octlayers.model.shape import Placement, node_fractions
from octlayers.model.view import View


def along_mode(result: Segmentation, bscan: int, mode: int, size: float) -> np.ndarray:
    """A B-scan's (boundaries, columns), moved ``size`` standard deviations along a prior's mode."""
    model = model_behind(result.model_name, result.model_checksum)
    priors = model.priors_for(result.pattern == "circle")
    prior = next((one for one in priors if one.name == result.priors[bscan]), priors[0])
    panel = View.of_result(result.settings).panel
    left, right = panel[2:] if panel else (0, result.boundaries.shape[2])
    columns, (axial, lateral) = right - left, result.segmented_at_um
    where = Placement()
    if prior.anchor == "fovea" and (fovea := find_fovea(result)):
        where = Placement(0, (fovea.column - left - columns / 2) * lateral, fovea.nasal_side < 0)
    modes = prior.place(node_fractions(len(result.nodes)), columns * lateral, where).modes
    change = (
        result.at_columns(modes[..., min(mode, modes.shape[2] - 1)].T)
        * model.frame.axial_um
        / axial
    )
    return np.asarray(result.boundaries[bscan] + size * change)
