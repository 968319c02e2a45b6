"""Find the fovea and the nasal side from the layers' thickness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d

from octlayers.analysis.en_face import upright_map
from octlayers.core.boundaries import inner_retina_span, nerve_fibre_span
from octlayers.core.geometry import Geometry
from octlayers.core.placement import ASSUMED_EXTENT_UM, geometry_of
from octlayers.core.scan import Spacing, checked_spacing, merged_spacing
from octlayers.core.spacing import working_spacing

_MAP_PIXEL_UM = 30.0
_LEVEL = 0.95  # the cosine of the steepest B-scans that are searched as they are
_LEAST_DEPTH_UM = 12.0  # a shallower dip is no fovea
_CENTRE_BLUR_UM = (120, 120)  # across the B-scans, and along one
_RING_BLUR_UM = (300, 250)
_RING_RADIUS_UM = 900  # the inner layers are about at their thickest here
_LEAST_RING_WEIGHT = 0.05  # with less retina nearby, the ring's thickness is unknown
_PIT_RADIUS_UM = 500
_PIT_FLOOR = 0.3  # the fovea is the centroid of this lowest share of the pit's depth
_UNRELATED_UM = 1e6  # the distance between B-scans that are no raster, so that they do not mix


class Layered(Protocol):
    """Boundaries (B-scans, boundaries, columns) on a scan. It may be a ``Segmentation``."""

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
    """Where the pit lies, and on which side of it the nerve fibres thicken.

    Attributes
    ----------
    bscan, column
        On a radial scan, the nearest point of the nearest line.
    nasal_side
        1 if the fibres thicken towards later columns of that B-scan, otherwise -1.
    place_um
        Its (x, y) in the scan's geometry, which may lie between the B-scans.
    laterality
        The eye that has its nasal side there, if the B-scans lie as the geometry says.
    """

    bscan: float
    column: float
    nasal_side: int
    place_um: tuple[float, float]
    laterality: str


def bscan_positions(layers: Layered) -> np.ndarray:
    """Each B-scan's position in µm. If unknown they are spread over 6 mm, for searching only."""
    count = len(layers.boundaries)
    if layers.positions_um is not None:
        return layers.positions_um
    step = layers.spacing_um[0]
    return np.arange(count) * (step if np.isfinite(step) else ASSUMED_EXTENT_UM / count)


def find_fovea(layers: Layered) -> Fovea | None:
    """The place where the inner layers are thinnest against the ring around it, if there is one.

    The ganglion cells part at the fovea even where oedema has filled the pit.
    """
    bscans, count, columns = layers.boundaries.shape
    if count < 2 or layers.pattern == "circle":
        return None
    worked_with = (np.nan, *getattr(layers, "segmented_at_um", (np.nan, np.nan)))
    spacing = merged_spacing(checked_spacing(worked_with), layers.spacing_um)
    axial, lateral = working_spacing((layers.rows, columns), spacing)
    inner, fibres = (
        (layers.boundaries[:, bottom] - layers.boundaries[:, top]) * axial
        for top, bottom in (inner_retina_span(layers.names), nerve_fibre_span(layers.names))
    )
    geometry = geometry_of(layers, bscans, columns)
    if geometry.layout in ("raster", "radial") and not is_in_rows(geometry):
        return _find_on_map(geometry, inner, fibres)

    distance = np.subtract.outer(bscan_positions(layers), bscan_positions(layers))
    if layers.pattern != "raster":
        distance = (1 - np.eye(bscans)) * _UNRELATED_UM
    if (pit := _find_pit(inner, fibres, distance, lateral)) is None:
        return None
    bscan, column, side = pit
    x, y = geometry.place_um(bscan, column).tolist()
    rightwards = side * geometry.directions[round(bscan), 0]
    return Fovea(bscan, column, side, (x, y), "OD" if rightwards > 0 else "OS")


def is_in_rows(geometry: Geometry) -> bool:
    """Whether the B-scans are level and in order, with their columns in line, as in a map."""
    along = geometry.directions[0]
    in_line = np.ptp(geometry.starts_um @ along) < _MAP_PIXEL_UM
    return bool(geometry.is_orderly and abs(along[0]) > _LEVEL and in_line)


def _find_on_map(geometry: Geometry, inner: np.ndarray, fibres: np.ndarray) -> Fovea | None:
    """Search as if the eye had been scanned in rows, which run from temporal to nasal or back."""
    chart, fibre_chart = (upright_map(geometry, one, _MAP_PIXEL_UM) for one in (inner, fibres))
    distance = np.subtract.outer(chart.y_um, chart.y_um)
    if (pit := _find_pit(chart.values, fibre_chart.values, distance, chart.pixel_um)) is None:
        return None
    row, across, rightwards = pit
    x, y = chart.x_um[0] + across * chart.pixel_um, chart.y_um[0] - row * chart.pixel_um
    bscan, column = geometry.locate((x, y))
    side = 1 if rightwards * geometry.directions[round(bscan), 0] >= 0 else -1
    return Fovea(bscan, column, side, (float(x), float(y)), "OD" if rightwards > 0 else "OS")


def _find_pit(
    thickness: np.ndarray, fibres: np.ndarray, distance: np.ndarray, lateral: float
) -> tuple[float, float, int] | None:
    """The pit's row and column and the nasal side, in rows that lie ``distance`` µm apart."""
    known, columns = np.isfinite(thickness), thickness.shape[1]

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
    return (
        float(pit.sum(axis=1) @ np.arange(len(pit))),
        float(pit.sum(axis=0) @ np.arange(columns)),
        _nasal_side(fibres, int(column)),
    )


def _nasal_side(fibres: np.ndarray, column: int) -> int:
    """1 if the nerve fibres are thicker after the fovea's column than before it, otherwise -1."""
    steps = np.arange(1, min(column + 1, fibres.shape[1] - column))
    return 1 if np.nansum(fibres[:, column + steps] - fibres[:, column - steps]) >= 0 else -1
