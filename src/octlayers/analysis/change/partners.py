"""Find the B-scans of two visits that show the same retina, to look at them side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from octlayers.analysis.change import tracks
from octlayers.analysis.change.outcome import Change
from octlayers.analysis.change.visit import Visit
from octlayers.analysis.en_face import Neighbours, neighbours
from octlayers.analysis.sectors import has_grid


class Counterpart(NamedTuple):
    """For each A-scan of one B-scan of the first visit, the nearest A-scan of the second.

    Together they make a B-scan along the same course, even across a raster of another direction.
    ``is_inside`` is false where the second visit does not reach.
    """

    bscans: np.ndarray
    columns: np.ndarray
    is_inside: np.ndarray


def counterpart(change: Change, bscan: int) -> Counterpart:
    """What the second visit has along a B-scan of the first."""
    geometry = change.before.fitted_geometry
    if has_grid(geometry):
        places = change.alignment.forth(geometry.select([bscan]).points_um()[0])
        return _nearest(neighbours(change.after.fitted_geometry, places), np.s_[:])
    before, after = (Visit(one, None, one.names) for one in (change.before, change.after))
    own = np.s_[bscan * geometry.columns : (bscan + 1) * geometry.columns]
    return _nearest(tracks.counterparts(before, after, change.alignment), own)


def matching_bscan(change: Change, bscan: int) -> int | None:
    """The second visit's B-scan that is nearest to the middle of one of the first's, if any is."""
    bscans, _, is_inside = counterpart(change, bscan)
    return int(bscans[is_inside][is_inside.sum() // 2]) if is_inside.any() else None


def most_changed_bscan(change: Change, layer: str) -> int:
    """The first visit's B-scan in which a layer's change lies furthest outside its interval."""
    index = change.layers.index(layer)
    excess = np.maximum(np.abs(change.map_um[index]) - change.map_interval_um[index], 0)
    known = np.isfinite(excess).any(axis=1)
    return int((np.nansum(excess, axis=1) + known).argmax())


def _nearest(near: Neighbours, part: slice) -> Counterpart:
    return Counterpart(near.bscans[0, part], near.columns[0, part], near.shares[0, part] > 0)
