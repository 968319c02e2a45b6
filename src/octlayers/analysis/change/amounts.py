"""The change of what is summed over an area: the elevation of the RPE, and fluid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from octlayers.analysis import elevation, fluid
from octlayers.analysis.change import noise
from octlayers.analysis.change.differences import Differences, Pairing
from octlayers.analysis.en_face import neighbours
from octlayers.analysis.thickness import bin_edges
from octlayers.core.fluid import KINDS
from octlayers.core.geometry import ASSUMED, Geometry

ELEVATION = "RPE elevation"
_PIXEL_UM = 50.0
_MOST_PIXELS = 300  # along each side

Sums = tuple[list[str], tuple[np.ndarray, ...]]


@dataclass(frozen=True)
class Amount:
    """One volume, area or cross-section in the part of a region that both visits cover.

    ``region`` is "all", or a circle such as "3mm" round the grid's centre. ``interval`` is the
    half-width at 95% if nothing had changed, or NaN if there is none.
    """

    name: str
    region: str
    unit: str
    before: float
    change: float
    interval: float

    @property
    def after(self) -> float:
        """The amount at the second visit."""
        return self.before + self.change


def elevation_amounts(pairing: Pairing, centre_um: np.ndarray | None) -> tuple[Amount, ...]:
    """The volumes round a centre in the host's geometry, or without one the cross-section."""
    visits = (pairing.match.before, pairing.match.after)
    if not all(elevation.has_elevation(one.result) for one in visits):
        return ()
    heights = [elevation.elevation_map(one.result)[None, one.bscans] for one in visits]
    differences = pairing.differences(heights, heights)
    regions, (before, change, _) = _summed(pairing, differences, centre_um, elevation.CIRCLES_MM)
    unit, size = ("mm2", 1e-6) if centre_um is None else ("mm3", 1e-9)
    return tuple(
        _amount(ELEVATION, region, unit, size * old, size * new, math.nan)
        for region, old, new in zip(regions, before[0], change[0], strict=True)
    )


def fluid_amounts(pairing: Pairing, centre_um: np.ndarray | None) -> tuple[Amount, ...]:
    """As ``elevation_amounts``, for each kind of fluid. Empty unless both results have fluid."""
    if (sums := fluid_sums(pairing, centre_um)) is None:
        return ()
    regions, (before, change, terms) = sums
    unit, unseen = ("mm2", fluid.UNSEEN_UM2) if centre_um is None else ("nl", fluid.UNSEEN_UM3)
    # A small cyst may be seen at one visit only, even where neither has any doubt.
    halves = np.hypot(noise.interval(terms, "fluid"), unseen)
    numbers = np.stack([before, change, halves], axis=2) * 1e-6
    return tuple(
        _amount(f"{KINDS[kind]} fluid", regions[region], unit, *numbers[kind, region])
        for kind, region in np.ndindex(before.shape)
    )


def fluid_sums(pairing: Pairing, centre_um: np.ndarray | None) -> Sums | None:
    """The regions, and ``noise.sums`` of each kind of fluid in them, in µm³ or µm²."""
    visits = (pairing.match.before, pairing.match.after)
    if any(one.result.fluid is None for one in visits):
        return None
    first, second = (
        (fluid.sums_down(one.result)[:, :, one.bscans] * one.result.row_um).astype(np.float32)
        for one in visits
    )
    differences = pairing.differences([first[0], second[0]], [first[1], second[1]])
    return _summed(pairing, differences, centre_um, fluid.CIRCLES_MM)


def _amount(
    name: str, region: str, unit: str, before: float, change: float, interval: float
) -> Amount:
    """The curve between B-scans can dip below 0 beside a lesion, but no amount can."""
    start = max(float(before), 0.0)
    return Amount(
        name, region, unit, start, max(float(before + change), 0.0) - start, float(interval)
    )


def _summed(
    pairing: Pairing,
    differences: Differences,
    centre_um: np.ndarray | None,
    circles_mm: tuple[int, ...],
) -> Sums:
    """The regions that both visits show some of, and ``noise.sums`` over them, in µm² or µm³."""
    geometry, edges = pairing.host.geometry, bin_edges(pairing.host.result)
    known = np.isfinite(differences.change[0])
    covered = np.add.reduceat(known, edges[:-1], axis=1, dtype=float)
    if centre_um is not None:
        regions = ["all", *(f"{diameter}mm" for diameter in circles_mm)]
        weights = _areas_um2(geometry, edges, centre_um, circles_mm) * covered / np.diff(edges)
    else:
        regions, lines = ["all"], max(known.any(axis=1).sum(), 1)
        weights = (covered * geometry.lengths_um[:, None] / geometry.columns / lines)[None]
    shown = weights.any(axis=(1, 2)) & (geometry.ascan_scale != ASSUMED)
    sums = noise.sums(differences, weights, edges, geometry.lateral_um)
    names = [region for region, is_shown in zip(regions, shown, strict=True) if is_shown]
    return names, tuple(one[..., shown] for one in sums)


def _areas_um2(
    geometry: Geometry, edges: np.ndarray, centre_um: np.ndarray, circles_mm: tuple[int, ...]
) -> np.ndarray:
    """(regions, B-scans, bins): the area that each bin stands for, in all and in each circle."""
    ends = np.concatenate([geometry.starts_um, geometry.ends_um])
    low, high = ends.min(axis=0), ends.max(axis=0)
    pixel = max(_PIXEL_UM, (high - low).max() / _MOST_PIXELS)
    steps = (np.arange(start + pixel / 2, end, pixel) for start, end in zip(low, high, strict=True))
    places = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
    near, away_mm = neighbours(geometry, places), np.linalg.norm(places - centre_um, axis=1) / 1000
    shape = (len(geometry), len(edges) - 1)
    bins = np.ravel_multi_index(
        (near.bscans, np.searchsorted(edges, near.columns, "right") - 1), shape
    )
    areas = [
        np.bincount(bins.ravel(), (near.shares * (away_mm < size / 2)).ravel(), math.prod(shape))
        for size in (math.inf, *circles_mm)
    ]
    return np.reshape(areas, (-1, *shape)) * pixel**2
