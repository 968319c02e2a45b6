"""Interpolate between B-scans, to any place on the fundus or to an upright map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.geometry import Geometry

_MOST_PIXELS = 1024  # along a map's side


@dataclass(frozen=True)
class Neighbours:
    """The two B-scans that each of some places lies between, the nearer one first.

    Attributes
    ----------
    bscans, columns, shares : (2, places) arrays
        Each B-scan's nearest A-scan, and its weight. A B-scan that does not reach as far has no
        weight, and a place that the nearer one does not reach is outside the scan.
    along : (2, places) array
        The ``columns`` before they were rounded.
    """

    bscans: np.ndarray
    columns: np.ndarray
    shares: np.ndarray
    along: np.ndarray

    def shares_where(self, known: np.ndarray) -> np.ndarray:
        """The shares if only the (2, places) ``known`` A-scans count. Each pair sums to 1 or 0."""
        shares = self.shares * known * (known[0] & (self.shares[0] > 0))
        return np.asarray(shares / np.maximum(shares.sum(axis=0), np.finfo(float).tiny))

    def mixed(self, values: np.ndarray) -> np.ndarray:
        """(B-scans, columns) values at the places, or NaN."""
        samples = values[self.bscans, self.columns]
        shares = self.shares_where(np.isfinite(samples))
        return np.where(shares.any(axis=0), (np.nan_to_num(samples) * shares).sum(axis=0), np.nan)


@dataclass(frozen=True)
class Map:
    """Values as on a fundus picture, with row 0 superior, and NaN where there are none.

    ``x_um`` is the place of each column, and ``y_um`` that of each row.
    """

    values: np.ndarray
    x_um: np.ndarray
    y_um: np.ndarray
    pixel_um: float

    @property
    def extent_um(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges, as Matplotlib's ``imshow`` takes them."""
        half = self.pixel_um / 2
        return self.x_um[0] - half, self.x_um[-1] + half, self.y_um[-1] - half, self.y_um[0] + half


def upright_map(geometry: Geometry, values: np.ndarray, pixel_um: float = 30.0) -> Map:
    """Resample (B-scans, columns) values of a raster or a radial scan on square pixels."""
    return upright_maps(geometry, [values], pixel_um)[0]


def upright_maps(geometry: Geometry, several: Sequence[np.ndarray], pixel_um: float) -> list[Map]:
    """The ``upright_map`` of each, for little more than the cost of one."""
    corners = np.concatenate([geometry.starts_um, geometry.ends_um])
    low, high = corners.min(axis=0), corners.max(axis=0)
    pixel = max(pixel_um, float((high - low).max()) / _MOST_PIXELS)
    x, y = (
        start + np.arange(max(np.ceil((end - start) / pixel), 1)) * pixel + pixel / 2
        for start, end in zip(low, high, strict=True)
    )
    y = y[::-1]
    near = neighbours(geometry, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    return [Map(near.mixed(values).reshape(len(y), len(x)), x, y, pixel) for values in several]


def neighbours(geometry: Geometry, places_um: np.ndarray) -> Neighbours:
    """Interpolate linearly at (places, 2): across a raster, or around a radial scan's hub."""
    if geometry.layout == "raster":
        bscans, share, along = _across_raster(geometry, places_um)
    elif geometry.layout == "radial":
        bscans, share, along = _around_hub(geometry, places_um)
    else:
        raise InputError("Only a raster or a radial scan covers an area of the fundus.")
    along = along / geometry.lengths_um[bscans] * geometry.columns
    columns = np.floor(along)
    inside = (columns >= 0) & (columns < geometry.columns) & np.isfinite(share)
    parts = (
        bscans,
        np.where(inside, columns, 0).astype(int),
        np.where(inside, [1 - share, share], 0),
        along - 0.5,
    )
    return Neighbours(*(np.where(share > 0.5, part[::-1], part) for part in parts))


def _across_raster(geometry: Geometry, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """The B-scans to each side, the second one's share, and how far along each the place lies."""
    positions, order = np.unique(geometry.positions_um, return_index=True)
    wanted = (places - geometry.place_um(0, (geometry.columns - 1) / 2)) @ geometry.across
    below = np.clip(np.searchsorted(positions, wanted) - 1, 0, len(positions) - 2)
    share = (wanted - positions[below]) / np.diff(positions)[below]
    share = np.where(np.abs(share - 0.5) <= 1, np.clip(share, 0, 1), np.nan)
    bscans = order[[below, below + 1]]
    along = ((places - geometry.starts_um[bscans]) * geometry.directions[bscans]).sum(axis=-1)
    return bscans, share, along


def _around_hub(geometry: Geometry, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """As ``_across_raster``, between two spokes at the place's distance from the hub."""
    owners, angles = geometry.spokes()
    x, y = (places - geometry.hub_um).T
    wanted = (np.arctan2(y, x) - angles[0]) % (2 * np.pi) + angles[0]
    before = np.searchsorted(angles, wanted, side="right") - 1
    wedges = np.diff(angles, append=angles[0] + 2 * np.pi)
    share = (wanted - angles[before]) / np.maximum(wedges[before], np.finfo(float).eps)
    spokes = np.array([before, (before + 1) % len(angles)])
    arms = np.column_stack([np.cos(angles), np.sin(angles)])
    senses = np.sign((arms * geometry.directions[owners]).sum(axis=1))
    to_hub = ((geometry.hub_um - geometry.starts_um) * geometry.directions).sum(axis=1)
    return owners[spokes], share, to_hub[owners[spokes]] + senses[spokes] * np.hypot(x, y)
