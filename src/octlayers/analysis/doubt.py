"""A result's uncertainty as the viewer gives it: half the 95% interval, in µm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.analysis.quality import doubtful_places
from octlayers.core.segmentation import STDS_FOR_95, Segmentation

_LOW_CONFIDENCE = 2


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


def widest_um(
    result: Segmentation, boundaries: Sequence[int], bscans: int | slice = slice(None)
) -> np.ndarray:
    """In each A-scan, the widest interval among ``boundaries``. A mean would hide one bad one."""
    chosen = interval_um(result, bscans)[..., list(boundaries), :]
    return np.asarray(np.fmax.reduce(chosen, axis=-2, initial=np.nan))


def spots(
    result: Segmentation, boundaries: Sequence[int], count: int, bscan: int | None = None
) -> list[Spot]:
    """The least certain places on ``boundaries``, worst first, in one B-scan or in all."""
    part = slice(None) if bscan is None else slice(bscan, bscan + 1)
    wanted = np.isin(np.arange(len(result.names)), boundaries)[:, None]
    some = result.replace(
        boundaries=result.boundaries[part], std=np.where(wanted, result.std[part], np.nan)
    )
    found = []
    for place in doubtful_places(some, count):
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
