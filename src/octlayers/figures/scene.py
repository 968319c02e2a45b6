"""The retina in three dimensions, laid out as it lies on the fundus.

A place is (towards inferior, depth, towards the right) in µm. Seen from the vitreous with
superior at the far side, it agrees with the maps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from octlayers.analysis import doubt
from octlayers.analysis.sectors import has_grid
from octlayers.core.geometry import Geometry
from octlayers.core.segmentation import Segmentation
from octlayers.figures.plots import boundary_colours, rgba
from octlayers.figures.scales import DOUBT, GRADES

_POINTS = 128  # along each line of a surface
_WIDEST_GAP = 0.16  # between surfaces, as a share of the scan's width
_LEAST_GAPS = 4  # few surfaces are seen more from above, so they must rise further
_RIBBON = 0.06  # the same for half the breadth of a lone B-scan's ribbons
_MARGIN_UM = 120.0  # of the B-scan, above and below the retina
_SURE_OPACITY = (0.08, 0.42)  # of surfaces that lie on one another, and of those far apart
_STRONG_OPACITY = 0.7
_EVEN_UM = 30.0  # B-scans that are within this of even steps count as a regular volume


@dataclass(frozen=True)
class Scene:
    """The surfaces of some ``boundaries``, with depth ``stretch``ed.

    ``apart``, from 0 to 1, lifts them off the B-scan and off one another.
    """

    result: Segmentation
    geometry: Geometry
    boundaries: Sequence[int]
    stretch: float = 1.0
    apart: float = 0.0

    @cached_property
    def width_um(self) -> float:
        """The scan's greater extent on the fundus."""
        return float(np.ptp(self._points.reshape(-1, 2), axis=0).max())

    def rows(self, bscan: int) -> tuple[int, int]:
        """The first row of a B-scan that is shown, and the one after the last."""
        return retina_rows(self.result, _MARGIN_UM, bscan)

    def place(self, bscan: ArrayLike, row: ArrayLike, column: ArrayLike) -> np.ndarray:
        """(..., 3): where pixels of the scan lie. B-scans and columns are whole numbers."""
        x, y = np.moveaxis(self._points[np.asarray(bscan), np.asarray(column)], -1, 0)
        depth = np.asarray(row) * self.result.row_um * self.stretch
        return np.stack(np.broadcast_arrays(-y, depth, x), axis=-1)

    def on_surface(self, bscan: ArrayLike, boundary: int, column: ArrayLike) -> np.ndarray:
        """(..., 3): points of a boundary, lifted with its surface. The depth is NaN in gaps."""
        rows = self.result.boundaries[np.asarray(bscan), boundary, np.asarray(column)]
        lift = self._lift_um(list(self.boundaries).index(boundary))
        return self.place(bscan, rows, column) - np.array([0, lift, 0])

    def trace(self, bscan: int, boundary: int) -> np.ndarray:
        """(points, 3): where a B-scan cuts a surface."""
        return self.on_surface(bscan, boundary, self._columns)

    def corners(self) -> np.ndarray:
        """(count, 3): points that enclose everything."""
        bscans = np.arange(len(self.geometry))[:, None]
        rows = retina_rows(self.result, 0)
        ends = np.stack([self.place(bscans, row, self._columns[::8]) for row in rows])
        ends[0, ..., 1] -= self._lift_um(0)
        return ends.reshape(-1, 3)

    def surfaces(self, colouring: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Vertices, faces and RGBA colours by "uncertainty", "confidence" or "boundary".

        Drawn in order, each surface lies over the deeper ones, and all that is doubtful over all
        that is sure, which is translucent.
        """
        parts, count = [], 0
        for boundary in reversed(self.boundaries):
            for bscans, columns, offsets in self._sheets:
                places = self.on_surface(bscans, boundary, columns) + offsets
                known = np.isfinite(places[..., 1])
                colours = self._colours(colouring, boundary, bscans, columns)
                colours[..., :3] *= _shade(places)[..., None]
                parts.append((places[known], _faces(known) + count, colours[known]))
                count += int(known.sum())
        if not any(len(faces) for _, faces, _ in parts):  # napari needs a face, even an empty one
            return np.tile(self.place(0, 0, 0), (3, 1)), np.array([[0, 1, 2]]), np.zeros((3, 4))
        vertices, faces, colours = map(np.concatenate, zip(*parts, strict=True))
        doubtful = colours[faces, 3].max(axis=1) > _STRONG_OPACITY
        return vertices, np.concatenate([faces[~doubtful], faces[doubtful]]), colours

    def curtain(self, bscan: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Vertices, faces and texture coordinates that carry the ``rows`` of one B-scan."""
        top, end = self.rows(bscan)
        places = self.place(bscan, np.array([[top - 0.5], [end - 0.5]]), self._columns)
        across = (self._columns + 0.5) / self.geometry.columns
        texture = np.stack(np.broadcast_arrays(across, np.array([[1.0], [0.0]])), axis=-1)
        faces = _faces(np.ones(places.shape[:2], bool))
        return places.reshape(-1, 3), faces, texture.reshape(-1, 2)

    @cached_property
    def voxels(self) -> np.ndarray | None:
        """The (4, 4) matrix from a voxel to its place, if the B-scans form a regular volume."""
        count, last = len(self.geometry), self.geometry.columns - 1
        if self.geometry.layout == "circle" or (count > 1 and self.geometry.layout != "raster"):
            return None
        origin, matrix = self.place(0, 0, 0), np.eye(4)
        along = (self.place(0, 0, last) - origin) / last
        step = np.cross(along, (0, 1, 0))
        if count > 1:
            step = (self.place(count - 1, 0, 0) - origin) / (count - 1)
        matrix[:3] = np.column_stack([step, self.place(0, 1, 0) - origin, along, origin])
        index = np.arange(count)
        even = origin + np.outer(index, step) + along * last
        slack = max(_EVEN_UM, float(np.linalg.norm(step)) / 2)
        return matrix if np.abs(self.place(index, 0, last) - even).max() <= slack else None

    def _lift_um(self, rank: int) -> float:
        """How far a surface is raised. The lowest must clear the B-scan."""
        return (
            (max(len(self.boundaries), _LEAST_GAPS) - rank + 0.4)
            * self.apart
            * _WIDEST_GAP
            * self.width_um
        )

    @cached_property
    def _points(self) -> np.ndarray:
        return self.geometry.points_um()

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.unique(np.rint(np.linspace(0, self.geometry.columns - 1, _POINTS)).astype(int))

    @cached_property
    def _sheets(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Grids of neighbouring A-scans: their B-scans, their columns and a shift of each."""
        geometry, columns, still = self.geometry, self._columns, np.zeros(3)
        if geometry.layout == "raster":
            order = np.argsort(geometry.positions_um)
            if geometry.across[1] > 0:
                order = order[::-1]  # the far side first
            backwards = geometry.directions[order] @ geometry.directions[0] < 0
            return [(order[:, None], np.where(backwards[:, None], columns[::-1], columns), still)]
        if geometry.layout == "radial":
            owners, angles = (np.append(one, one[0]) for one in geometry.spokes())
            arms = np.column_stack([np.cos(angles), np.sin(angles)])
            outwards = (arms * geometry.directions[owners]).sum(axis=1) > 0
            hubs = np.linalg.norm(self._points[owners] - geometry.hub_um, axis=2).argmin(axis=1)
            spokes = np.linspace(hubs, np.where(outwards, columns[-1], 0), _POINTS // 2, axis=1)
            return [(owners[:, None], np.rint(spokes).astype(int), still)]
        sheets = []
        for bscan in range(len(geometry)):
            normals = np.cross(np.gradient(self.place(bscan, 0, columns), axis=0), (0, 1, 0))
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            reach = _RIBBON * self.width_um / len(geometry) ** 0.5
            offsets = reach * np.stack([-normals, normals])
            sheets.append((np.full((2, 1), bscan), np.stack([columns, columns]), offsets))
        return sheets

    def _colours(
        self, colouring: str, boundary: int, bscans: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """A vertex takes the worst of the columns that it stands for, so that no peak is lost."""
        size = -(-self.geometry.columns // _POINTS)
        if colouring == "boundary":
            return np.tile(boundary_colours([boundary]), (*columns.shape, 1))
        if colouring == "confidence":
            known = self.result.confidence[:, boundary] * self.result.has_retina
            grades = maximum_filter1d(known, size, axis=1)[bscans, columns]
            colours, weight = rgba(list(GRADES.values()))[grades], grades / 2
        else:
            widths = np.nan_to_num(self._intervals[:, boundary])
            widths = maximum_filter1d(widths, size, axis=1)[bscans, columns]
            colours, weight = DOUBT.colours(widths), DOUBT.position(widths)
        if len(self.boundaries) > 1 and has_grid(self.geometry):  # else little is hidden
            sure = np.interp(self.apart, (0, 0.7), _SURE_OPACITY)
            colours[..., 3] = np.interp(weight, (0.25, 0.6), (sure, 1))
        return colours

    @cached_property
    def _intervals(self) -> np.ndarray:
        return doubt.interval_um(self.result)


def retina_rows(
    result: Segmentation, margin_um: float, bscan: int | None = None
) -> tuple[int, int]:
    """The first row with retina and the one after the last, in one B-scan or any."""
    rows = result.boundaries[..., ::4] if bscan is None else result.boundaries[bscan]
    if np.isnan(rows).all():
        return 0, result.rows
    margin = margin_um / result.row_um
    top = int(np.clip(np.nanmin(rows) - margin, 0, result.rows - 1))
    return top, int(np.clip(np.nanmax(rows) + margin, top + 1, result.rows))


def _shade(places: np.ndarray) -> np.ndarray:
    """A little darker where a surface falls away from the light, so that its form shows."""
    steps = np.gradient(places, axis=1)
    slope = steps[..., 1] / np.maximum(np.hypot(steps[..., 0], steps[..., 2]), 1e-6)
    return np.asarray(0.88 + 0.12 * np.tanh(3 * np.nan_to_num(slope)))


def _faces(known: np.ndarray) -> np.ndarray:
    """Triangles between the ``known`` points of a grid, which are numbered in order."""
    number = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
    corners = (number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1])
    faces = np.stack(corners, axis=-1).reshape(-1, 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return np.asarray(faces[(faces >= 0).all(axis=1)])
