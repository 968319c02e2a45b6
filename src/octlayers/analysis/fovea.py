"""Find the fovea and the nasal side from the layers' thickness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d

from octlayers.core.boundaries import inner_retina_span, nerve_fibre_span
from octlayers.core.scan import Spacing
from octlayers.core.spacing import working_spacing

_ASSUMED_HEIGHT_UM = 6000.0
_LEAST_DEPTH_UM = 12.0  # a shallower dip is no fovea
_CENTRE_BLUR_UM = (120, 120)  # across the B-scans, and along one
_RING_BLUR_UM = (300, 250)
_RING_RADIUS_UM = 900  # the inner layers are about at their thickest here
_LEAST_RING_WEIGHT = 0.05  # with less retina nearby, the ring's thickness is unknown
_PIT_RADIUS_UM = 500
_PIT_FLOOR = 0.3  # the fovea is the centroid of this lowest share of the pit's depth
_UNRELATED_UM = 1e6  # the distance between B-scans that are no raster, so that they do not mix


class Layered(Protocol):
    """Boundaries (B-scans, boundaries, columns) on a scan of known geometry."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def boundaries(self) -> np.ndarray: ...
    @property
    def rows(self) -> int: ...
    @property
    def spacing_um(self) -> Spacing: ...
    @property
    def positions_um(self) -> np.ndarray | None: ...
    @property
    def pattern(self) -> str: ...


@dataclass(frozen=True)
class Fovea:
    """Where the pit lies. ``nasal_side`` is 1 if the nerve fibres thicken towards later columns."""

    bscan: float
    column: float
    nasal_side: int


def bscan_positions(layers: Layered) -> np.ndarray:
    """Each B-scan's position in µm. If unknown they are spread over 6 mm, for searching only."""
    count = len(layers.boundaries)
    if layers.positions_um is not None:
        return layers.positions_um
    step = layers.spacing_um[0]
    return np.arange(count) * (step if np.isfinite(step) else _ASSUMED_HEIGHT_UM / count)


def find_fovea(layers: Layered) -> Fovea | None:
    """The place where the inner layers are thinnest against the ring around it, if there is one.

    The ganglion cells part at the fovea even where oedema has filled the pit.
    """
    count, columns = layers.boundaries.shape[1:]
    if count < 2 or layers.pattern == "circle":
        return None
    axial, lateral = working_spacing((layers.rows, columns), layers.spacing_um)
    top, bottom = inner_retina_span(layers.names)
    thickness = (layers.boundaries[:, bottom] - layers.boundaries[:, top]) * axial
    known = np.isfinite(thickness)
    distance = np.subtract.outer(bscan_positions(layers), bscan_positions(layers))
    if layers.pattern != "raster":
        distance = (1 - np.eye(len(distance))) * _UNRELATED_UM

    def blurred(along_um: float, across_um: float) -> tuple[np.ndarray, np.ndarray]:
        kernel = np.exp(-0.5 * (distance / along_um) ** 2)
        both = kernel @ np.stack([np.where(known, thickness, 0), known])
        total, weight = gaussian_filter1d(both, across_um / lateral, axis=2, mode="constant")
        return total / (weight + 1e-9), weight

    centre = blurred(*_CENTRE_BLUR_UM)[0]
    # The ring must be thicker on both sides, which the slope up to the disc is not.
    ring, weight = blurred(*_RING_BLUR_UM)
    reach = min(round(_RING_RADIUS_UM / lateral), columns - 1)
    sides = np.pad(np.where(weight > _LEAST_RING_WEIGHT, ring, 0), ((0, 0), (reach, reach)))
    depth = np.where(known, np.minimum(sides[:, :columns], sides[:, 2 * reach :]) - centre, 0)
    bscan, column = np.unravel_index(np.argmax(depth), depth.shape)
    if depth[bscan, column] < _LEAST_DEPTH_UM:
        return None

    across = (np.arange(columns) - column) * lateral
    near = np.hypot(distance[bscan][:, None], across) < _PIT_RADIUS_UM
    level = np.where(near & known, centre, np.inf)
    pit = np.maximum(level.min() + _PIT_FLOOR * depth[bscan, column] - level, 0)
    pit /= pit.sum()
    return Fovea(
        float(pit.sum(axis=1) @ np.arange(len(pit))),
        float(pit.sum(axis=0) @ np.arange(columns)),
        _nasal_side(layers, int(column)),
    )


def _nasal_side(layers: Layered, column: int) -> int:
    """1 if the nerve fibres are thicker after the fovea's column than before it, otherwise -1."""
    top, bottom = nerve_fibre_span(layers.names)
    fibres = layers.boundaries[:, bottom] - layers.boundaries[:, top]
    steps = np.arange(1, min(column + 1, fibres.shape[1] - column))
    return 1 if np.nansum(fibres[:, column + steps] - fibres[:, column - steps]) >= 0 else -1
