"""Decide when to search for a picture's view, and search.

A *view* is the way to look at a picture so that it shows a B-scan as a device's own would: which
panel, which polarity and which scale.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.preflight.orientation import (
    Fitness,
    check_axes,
    check_orientation,
    is_doubtful,
)
from octlayers.inference.preflight.viewing import CLEAR, can_be_judged, find_view, has_odd_thickness
from octlayers.model.loading import load_model
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View

_LIKELY_BSCANS_PER_COLUMN = 2  # no device takes more, so the axes are then in doubt
_MANY_BSCANS = 100  # with more, one look ahead costs nothing beside a run in vain


def is_worth_it_first(scan: Scan, bscans: Sequence[int]) -> bool:
    """Whether to search before segmenting at all."""
    return math.isnan(scan.spacing_um[1]) or len(bscans) > _MANY_BSCANS


def is_suspect(result: Segmentation, fitness: Sequence[float]) -> bool:
    """Whether a result suggests that the scan should be looked at in another way."""
    shown = result.has_retina[result.segmented].mean()
    return shown < CLEAR or is_doubtful(fitness) or has_odd_thickness(result)


def view_of(scan: Scan, model: Model, fitness_of: Fitness) -> View:
    """The best view. Raises ``InputError`` if a retina shows only when the scan is turned."""
    if not can_be_judged(model):
        return AS_IT_IS
    bscans, _, columns = scan.data.shape
    if bscans > _LIKELY_BSCANS_PER_COLUMN * columns:
        check_axes(scan)
    sighting = find_view(scan)
    if sighting.retina < CLEAR:
        check_orientation(scan, load_model(), [bscans // 2], [sighting.retina], fitness_of)
        check_axes(scan)
    return sighting.view
