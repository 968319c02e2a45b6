"""Find the fovea and the nasal side from the layers' thickness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d

from octlayers.analysis.en_face import upright_map
from octlayers.core.boundaries import (
    ALL_BOUNDARIES,
    IPL_INL,
    OPL_ONL,
    inner_retina_span,
    nerve_fibre_span,
)
from octlayers.core.geometry import Geometry
from octlayers.core.notes import Code, Note
from octlayers.core.placement import ASSUMED_EXTENT_UM, geometry_of
from octlayers.core.scan import Spacing, checked_spacing, merged_spacing
from octlayers.core.segmentation import Segmentation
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
_RIM_UM = (500, 1300)  # from the pit's centre
_RIM_SIDES = 8
# In the training eyes, no valley between vessels and oedema lies this far below all its rim.
_CLEAR_DEPTH_UM = 30.0
_CENTRAL_UM = 1500.0  # a macular scan has its fovea within this of its middle
_SURE_STD_UM = 15.0  # in the training eyes, true pits have about 8 and false ones over 20
_OUTER_BOUNDARIES = ALL_BOUNDARIES[ALL_BOUNDARIES.index(OPL_ONL) :]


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
    depth_um
        How far the pit lies below the lowest side of its rim.
    is_enclosed
        Whether the scan shows every side of the rim.
    """

    bscan: float
    column: float
    nasal_side: int
    place_um: tuple[float, float]
    laterality: str
    depth_um: float
    is_enclosed: bool


class _Pit(NamedTuple):
    row: float
    column: float
    nasal_side: int
    rim: tuple[float, bool]  # as ``Fovea.depth_um`` and ``is_enclosed``


def bscan_positions(layers: Layered) -> np.ndarray:
    """Each B-scan's position in µm. If unknown they are spread over 6 mm, for searching only."""
    count = len(layers.boundaries)
    if layers.positions_um is not None:
        return layers.positions_um
    step = layers.spacing_um[0]
    return np.arange(count) * (step if np.isfinite(step) else ASSUMED_EXTENT_UM / count)


def find_fovea(layers: Layered) -> Fovea | None:
    """The place where the inner layers are thinnest against the ring around it, if there is one.

    The ganglion cells part at the fovea even where oedema has filled the pit. Other layers do
    not, so without IPL-INL only a clear pit near the scan's middle counts, and only if its
    boundaries are sure: one that is lost in oedema makes a pit too.
    """
    if len(layers.names) < 2 or layers.pattern == "circle":
        return None
    top, bottom = (layers.names[index] for index in inner_retina_span(layers.names))
    found = None if top in _OUTER_BOUNDARIES else _deepest_pit(layers)
    if found is None or bottom == IPL_INL:
        return found
    is_sure = found.depth_um >= _CLEAR_DEPTH_UM and _off_middle_um(found, layers) < _CENTRAL_UM
    return found if is_sure and _std_um(found, layers) < _SURE_STD_UM else None


def fovea_for_grid(layers: Layered) -> tuple[Fovea | None, tuple[str, ...]]:
    """The fovea, if it is sure enough to measure from, and a note unless it is beyond doubt."""
    found = find_fovea(layers)
    is_clear = found is not None and found.depth_um >= _CLEAR_DEPTH_UM
    away_um = _off_middle_um(found, layers) if found else np.inf
    if found is None or not (is_clear or away_um < _CENTRAL_UM):
        return None, (Note(Code.NO_FOVEA),)
    top, bottom = (layers.names[index] for index in inner_retina_span(layers.names))
    doubts = {
        f"was found from {top} and {bottom} alone, which oedema can mislead": bottom != IPL_INL,
        "has only a shallow pit": not is_clear,
        "is not scanned on all sides": not found.is_enclosed,
        f"lies {away_um / 1000:.1f} mm from the scan's middle": away_um >= _CENTRAL_UM,
    }
    said = ", and ".join(doubt for doubt, holds in doubts.items() if holds)
    return found, (Note(Code.FOVEA_DOUBTFUL, doubts=said),) if said else ()


def middle_um(geometry: Geometry) -> np.ndarray:
    """The (x, y) at which a scan was aimed."""
    if geometry.layout == "radial":
        return geometry.hub_um
    return np.asarray((geometry.starts_um + geometry.ends_um).mean(axis=0) / 2)


def _off_middle_um(fovea: Fovea, layers: Layered) -> float:
    geometry = geometry_of(layers, len(layers.boundaries), layers.boundaries.shape[2])
    return float(np.linalg.norm(fovea.place_um - middle_um(geometry)))


def _std_um(fovea: Fovea, layers: Layered) -> float:
    """The mean std of the searched thickness at the fovea and just beside it. Labels have none."""
    if not isinstance(layers, Segmentation):
        return 0.0
    bscans, _, columns = layers.scan_shape
    places = geometry_of(layers, bscans, columns).points_um()
    away = np.linalg.norm(places - fovea.place_um, axis=-1)
    near = away < away.min() + _PIT_RADIUS_UM
    std = np.hypot(*(layers.std[:, index][near] for index in inner_retina_span(layers.names)))
    return float(np.nanmean(std)) * layers.row_um


def _deepest_pit(layers: Layered) -> Fovea | None:
    bscans, _, columns = layers.boundaries.shape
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
    bscan, column, side, rim = pit
    x, y = geometry.place_um(bscan, column).tolist()
    rightwards = side * geometry.directions[round(bscan), 0]
    return Fovea(bscan, column, side, (x, y), "OD" if rightwards > 0 else "OS", *rim)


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
    row, across, rightwards, rim = pit
    x, y = chart.x_um[0] + across * chart.pixel_um, chart.y_um[0] - row * chart.pixel_um
    bscan, column = geometry.locate((x, y))
    side = 1 if rightwards * geometry.directions[round(bscan), 0] >= 0 else -1
    return Fovea(bscan, column, side, (float(x), float(y)), "OD" if rightwards > 0 else "OS", *rim)


def _find_pit(
    thickness: np.ndarray, fibres: np.ndarray, distance: np.ndarray, lateral: float
) -> _Pit | None:
    """The deepest pit in rows that lie ``distance`` µm apart."""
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
    lowest = np.unravel_index(np.argmin(level), level.shape)
    return _Pit(
        float(pit.sum(axis=1) @ np.arange(len(pit))),
        float(pit.sum(axis=0) @ np.arange(columns)),
        _nasal_side(fibres, int(column)),
        _rim(
            np.where(known, centre, np.nan) - level[lowest],
            (np.arange(columns) - lowest[1]) * lateral,
            distance[lowest[0]][:, None],
        ),
    )


def _rim(heights: np.ndarray, x_um: np.ndarray, y_um: np.ndarray) -> tuple[float, bool]:
    """The mean height of the lowest side of a ring round (0, 0), and whether it has all sides."""
    away = np.hypot(x_um, y_um)
    on_rim = np.isfinite(heights) & (away > _RIM_UM[0]) & (away < _RIM_UM[1])
    sides = np.round(np.arctan2(y_um, x_um) / (2 * np.pi) * _RIM_SIDES)[on_rim] % _RIM_SIDES
    means = [float(heights[on_rim][sides == side].mean()) for side in np.unique(sides)]
    return min(means, default=0.0), len(means) == _RIM_SIDES


def _nasal_side(fibres: np.ndarray, column: int) -> int:
    """1 if the nerve fibres are thicker after the fovea's column than before it, otherwise -1."""
    steps = np.arange(1, min(column + 1, fibres.shape[1] - column))
    return 1 if np.nansum(fibres[:, column + steps] - fibres[:, column - steps]) >= 0 else -1
