"""A layer's thickness along a B-scan or round a circle, with its interval at each A-scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from octlayers.analysis.thickness import Measurement, thickness_map, tsnit
from octlayers.core.boundaries import layer_spans
from octlayers.core.segmentation import STDS_FOR_95, Segmentation


@dataclass(frozen=True)
class Profile:
    """The thickness at some ``places``, and half of its 95% interval."""

    places: np.ndarray
    thickness_um: np.ndarray
    interval_um: np.ndarray


def along_bscan(result: Segmentation, layer: str, bscan: int) -> Profile:
    """One B-scan's, by column."""
    thickness = thickness_map(result, layer)[bscan]
    return Profile(np.arange(len(thickness)), thickness, _interval_um(result, layer)[bscan])


def round_circle(result: Segmentation, measured: Measurement, layer: str) -> Profile:
    """The TSNIT profile, by degree. Repeated circles are taken to share their errors."""
    assert measured.profile_um is not None
    thickness = measured.profile_um[measured.layers.index(layer)]
    degrees = (np.arange(len(thickness)) + 0.5) * 360 / len(thickness)
    return Profile(degrees, thickness, tsnit(result, _interval_um(result, layer)[None])[0])


def _interval_um(result: Segmentation, layer: str) -> np.ndarray:
    top, bottom = layer_spans(result.names)[layer]
    above, below = result.std[:, top], result.std[:, bottom]
    together = result.error_model["correlation"][top][bottom]
    variance = np.maximum(above**2 + below**2 - 2 * together * above * below, 0)
    return np.asarray(STDS_FOR_95 * np.sqrt(variance) * result.row_um)
