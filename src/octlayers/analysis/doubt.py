"""A result's uncertainty as the viewer gives it: half the 95% interval, in µm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.analysis.fovea import fovea_for_grid, middle_um
from octlayers.analysis.quality import worst_places
from octlayers.analysis.sectors import ETDRS_RADII_UM, has_grid
from octlayers.core.boundaries import nerve_fibre_span
from octlayers.core.segmentation import STDS_FOR_95, Segmentation

_LOW_CONFIDENCE = 2
_UNMEASURED, _BESIDE_FIBRES = (
    0.002,
    0.1,
)  # the weights beyond the grid, and of a circle's other layers
_USUAL_SHARE = 0.9  # of the median std, which is about as low as a correction can bring one


@dataclass(frozen=True)
class Spot:
    """A doubtful point on a boundary. ``text`` names the boundary and the interval."""

    bscan: int
    boundary: int
    column: int
    row: float
    interval_um: float
    text: str


def interval_um(result: Segmentation, bscans: int | slice = slice(None)) -> np.ndarray:
    """Half the 95% interval, in the shape of ``boundaries[bscans]``."""
    return np.asarray(result.std[bscans] * np.float32(STDS_FOR_95 * result.row_um))


def band_rows(result: Segmentation, bscan: int) -> tuple[np.ndarray, np.ndarray]:
    """The upper and the lower edge of each boundary's 95% band, as every picture draws it.

    Boundaries keep their order, so no band reaches beyond those of the outermost two.
    """
    reach = STDS_FOR_95 * result.std[bscan]
    low, high = result.boundaries[bscan] - reach, result.boundaries[bscan] + reach
    return np.maximum(low, low[0]), np.minimum(high, high[-1])


def sway(result: Segmentation) -> np.ndarray:
    """In the shape of ``boundaries``: how much each point's doubt could change a measurement.

    That is its std beyond the usual one, times its weight in the mean of its sector. So the
    grid's small centre counts most, and what lies beyond the grid hardly at all. In a circle,
    the RNFL counts most. Only the order of the values has a meaning.
    """
    if not result.has_retina.any():
        return result.std
    geometry, weights = result.fitted_geometry, np.ones((1, len(result.names), 1), np.float32)
    if has_grid(geometry):
        found = None if result.fovea else fovea_for_grid(result)[0]
        centre = geometry.place_um(*result.fovea) if result.fovea else middle_um(geometry)
        away = np.linalg.norm(geometry.points_um() - (found.place_um if found else centre), axis=2)
        areas = np.diff(np.square([0, *ETDRS_RADII_UM])) / (1, 4, 4)
        by_ring = np.array([*(areas[0] / areas), _UNMEASURED], np.float32)
        weights = by_ring[np.digitize(away, ETDRS_RADII_UM)][:, None]
    elif geometry.layout == "circle":
        weights *= _BESIDE_FIBRES
        weights[:, nerve_fibre_span(result.names)[: len(result.names)]] = 1
    usual = _USUAL_SHARE * np.nanmedian(result.std)
    return np.asarray(weights * np.maximum(result.std - usual, (1 - _USUAL_SHARE) * result.std))


def widest_um(
    result: Segmentation, boundaries: Sequence[int], bscans: int | slice = slice(None)
) -> np.ndarray:
    """In each A-scan, the widest interval among ``boundaries``. A mean would hide one bad one."""
    chosen = interval_um(result, bscans)[..., list(boundaries), :]
    return np.asarray(np.fmax.reduce(chosen, axis=-2, initial=np.nan))


def spots(
    result: Segmentation, boundaries: Sequence[int], count: int, bscan: int | None = None
) -> list[Spot]:
    """The doubtful places on ``boundaries``, worst first.

    In one B-scan those are the least certain, and in all of them those of the greatest ``sway``.
    """
    part = slice(None) if bscan is None else slice(bscan, bscan + 1)
    wanted = np.isin(np.arange(len(result.names)), boundaries)[:, None]
    some = result.replace(boundaries=result.boundaries[part], std=result.std[part])
    scores = np.where(wanted, sway(result) if bscan is None else some.std, np.nan)
    found = []
    for place in worst_places(some, scores, count):
        point = (place.bscan + (bscan or 0), place.boundary, place.column)
        size = float(result.std[point]) * STDS_FOR_95 * result.row_um
        about = "" if result.has_scale else "about "
        text = f"{result.names[place.boundary]} {about}± {size:.0f} µm"
        found.append(Spot(*point, place.row, size, text))
    return found


def worth_naming(result: Segmentation, found: list[Spot]) -> list[Spot]:
    """The worst of some spots, and those of the others that have low confidence."""
    return found[:1] + [
        spot
        for spot in found[1:]
        if result.confidence[spot.bscan, spot.boundary, spot.column] == _LOW_CONFIDENCE
    ]
