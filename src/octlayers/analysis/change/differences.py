"""Subtract two visits A-scan by A-scan, and keep what may make each difference wrong.

The differences are taken at the A-scans of one visit, the *host*. The other, the *guest*, is
interpolated to them. So both always cover the very same retina.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from octlayers.analysis.change import tracks
from octlayers.analysis.change.alignment import Alignment, turn
from octlayers.analysis.change.matching import Match
from octlayers.analysis.change.visit import Visit
from octlayers.analysis.en_face import Neighbours, neighbours
from octlayers.analysis.sectors import has_grid

_ASTRAY_UM = 20.0  # no B-scan retraces another more closely than about the width of the beam
_ALONG_UM = 150.0  # where there are no B-scans to each side, the A-scans this far off stand in
_REACH_UM = 30.0  # a B-scan speaks for places this close to it, even without one beyond them


@dataclass(frozen=True)
class Differences:
    """Some quantities at the host's A-scans. Each array is (quantities, B-scans, columns).

    Attributes
    ----------
    before, change
        NaN where either visit has no value.
    std
        That of both visits' segmentations together.
    gap
        How far the guest may be off for not having a B-scan just there.
    slips : with a first axis for the alignment's ``doubts``
        How much each of those would alter the change.
    """

    before: np.ndarray
    change: np.ndarray
    std: np.ndarray
    gap: np.ndarray
    slips: np.ndarray


@dataclass(frozen=True)
class _Blend:
    """Linear interpolation of a visit's values at some places.

    ``between`` is 0 on a B-scan, and a quarter halfway between two at their usual distance.
    """

    matrix: csr_array
    between: np.ndarray
    shape: tuple[int, ...]

    def of(self, values: np.ndarray) -> np.ndarray:
        mixed = (self.matrix @ values.reshape(len(values), -1).T).T
        mixed[:, np.diff(self.matrix.indptr) == 0] = np.nan
        return np.asarray(mixed.reshape(len(values), *self.shape))


class Pairing:
    """A match, with one of its visits as the host."""

    def __init__(self, match: Match, on_after: bool = False) -> None:
        self.match, self.on_after = match, on_after
        visits = (match.before, match.after)
        self.host, self.guest = visits[::-1] if on_after else visits

    def differences(self, values: list[np.ndarray], stds: list[np.ndarray]) -> Differences:
        """From the first and the second visit's (quantities, B-scans, columns) values and std."""
        way, sign = (np.s_[::-1], -1) if self.on_after else (np.s_[:], 1)
        (ours, theirs), (our_std, their_std) = values[way], stds[way]
        blend, *others = self._blends
        linear, bends = blend.of(theirs), self._bends(theirs)
        # With these two, the guest is a polynomial through six B-scans.
        kinks = self._bends(bends)
        curved = linear + blend.between * blend.of(
            np.nan_to_num(bends) + 3 / 8 * np.nan_to_num(kinks)
        )
        # As in a random walk, the variance grows with the distance from the B-scans.
        astray = _ASTRAY_UM / (self.guest.gap_um or _ALONG_UM)
        change = sign * (curved - ours)
        return Differences(
            np.where(np.isfinite(change), curved if self.on_after else ours, np.nan),
            change,
            np.hypot(our_std, blend.of(their_std)),
            2 * np.sqrt(blend.between + astray) * blend.of(_roughness(bends, kinks)),
            np.nan_to_num([other.of(theirs) - linear for other in others]),
        )

    @cached_property
    def _blends(self) -> list[_Blend]:
        """Under the alignment, and then with each of its doubts added."""
        alignment = self.match.alignment
        return [self._blend(one) for one in (alignment, *map(alignment.nudged, alignment.doubts))]

    def _blend(self, alignment: Alignment) -> _Blend:
        places = self.host.geometry.points_um()
        if has_grid(self.host.geometry):
            moved = alignment.back(places) if self.on_after else alignment.forth(places)
            return _blend_at(self.guest, moved)
        near = tracks.counterparts(self.host, self.guest, alignment)
        shares = near.shares_where(self.guest.is_known[near.bscans, near.columns])
        shape = places.shape[:2]
        return _Blend(_matrix(self.guest, near, shares), np.zeros(shape, np.float32), shape)

    @cached_property
    def _beside(self) -> list[_Blend]:
        """The guest's own values, one B-scan to each side of its A-scans."""
        geometry = self.guest.geometry
        places = geometry.points_um()
        if geometry.layout == "raster":
            moved = [places + side * self.guest.gap_um * geometry.across for side in (-1, 1)]
        else:
            wedge, hub = 360 / len(geometry.spokes()[0]), geometry.hub_um
            moved = [(places - hub) @ turn(side * wedge) + hub for side in (-1, 1)]
        return [_blend_at(self.guest, one) for one in moved]

    def _bends(self, values: np.ndarray) -> np.ndarray:
        """How far the guest's values lie above the mean of those in the B-scans to each side."""
        if not has_grid(self.guest.geometry):
            step = max(round(_ALONG_UM / self.guest.geometry.lateral_um), 1)
            padded = np.pad(values, ((0, 0), (0, 0), (step, step)), constant_values=np.nan)
            return np.asarray(values - (padded[..., : -2 * step] + padded[..., 2 * step :]) / 2)
        return np.asarray(values - sum(blend.of(values) for blend in self._beside) / 2)


def _roughness(bends: np.ndarray, kinks: np.ndarray) -> np.ndarray:
    """How far each value lies from a cubic through four B-scans beside it.

    Near an edge it is from a line through two, and at the edge it is the usual distance.
    """
    rough = np.abs(np.where(np.isfinite(kinks), 2 / 3 * kinks, bends))
    known = np.isfinite(rough)
    usual = rough.sum((1, 2), where=known) / np.maximum(known.sum((1, 2)), 1)
    return np.where(known, rough, usual[:, None, None].astype(np.float32))


def _blend_at(visit: Visit, places_um: np.ndarray) -> _Blend:
    geometry, flat = visit.geometry, places_um.reshape(-1, 2)
    near = neighbours(geometry, flat)
    normals = geometry.directions[:, ::-1] * (-1, 1)
    levels = (geometry.starts_um * normals).sum(axis=1)
    away = np.abs(np.einsum("bpx,px->bp", normals[near.bscans], flat) - levels[near.bscans])
    shares = near.shares_where(visit.is_known[near.bscans, near.columns])
    shares *= (shares[1] > 0) | (away[0] <= _REACH_UM)
    between = shares[0] * shares[1]
    if geometry.layout == "raster":
        between *= (away.sum(axis=0) / visit.gap_um) ** 2
    shape = places_um.shape[:-1]
    return _Blend(_matrix(visit, near, shares), between.reshape(shape).astype(np.float32), shape)


def _matrix(visit: Visit, near: Neighbours, shares: np.ndarray) -> csr_array:
    """(places, A-scans): each B-scan's share, split between its two nearest columns."""
    count, columns = visit.is_known.shape
    offsets = near.along - near.columns
    seconds = np.clip(near.columns + np.where(offsets > 0, 1, -1), 0, columns - 1)
    part = np.abs(offsets) * visit.is_known[near.bscans, seconds]
    weights = np.concatenate([shares * (1 - part), shares * part], dtype=np.float32).T
    ascans = np.concatenate([near.bscans * columns + one for one in (near.columns, seconds)]).T
    starts = np.arange(len(weights) + 1) * 4
    matrix = csr_array((weights.ravel(), ascans.ravel(), starts), (len(weights), count * columns))
    matrix.eliminate_zeros()
    return matrix
