"""The boundaries as meshes in a PLY file, lying as they do on the fundus."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.analysis.thickness import side_notes
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.placement import fitted, with_square_pixels
from octlayers.core.segmentation import Segmentation
from octlayers.figures.surfaces import mesh
from octlayers.io import stamp


def write(result: Segmentation, path: Path) -> None:
    """x runs to the right on the fundus picture, y towards superior and z down into the tissue."""
    geometry, axial = result.fitted_geometry, result.spacing_um[1]
    if geometry.is_parallel and geometry.bscan_scale == ASSUMED:  # lines are stacked as a raster
        geometry = fitted(geometry, result.spacing_um, "raster", None, geometry.first_bscan)
    known = bool(np.isfinite(axial)) and geometry.scale != ASSUMED
    drawn, depth = (geometry, axial) if known else (with_square_pixels(geometry, 1), 1)
    places, triangles, source = _mesh(result.boundaries, geometry, drawn)

    vertices = np.empty(len(places), [("xyz", "<f4", 3), ("std", "<f4"), ("boundary", "u1")])
    vertices["xyz"] = np.column_stack([places, result.boundaries.ravel()[source] * depth])
    vertices["std"] = result.std.ravel()[source] * depth
    vertices["boundary"] = np.unravel_index(source, result.boundaries.shape)[1]
    faces = np.empty(len(triangles), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, triangles
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment {stamp.blank('boundaries')}",
        f"comment unit {'micrometre' if known else 'pixel'}",
        "comment x runs right on the fundus picture, y superior, z into the tissue",
        *(f"comment {note}" for note in (*geometry.scale_notes(), *side_notes(result))),
        *(f"comment boundary {index} {name!a}" for index, name in enumerate(result.names)),
        f"element vertex {len(vertices)}",
        *(f"property float {name}" for name in ("x", "y", "z", "std")),
        "property uchar boundary",
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    path.write_bytes("\n".join(header).encode("ascii") + vertices.tobytes() + faces.tobytes())


def _mesh(
    boundaries: np.ndarray, geometry: Geometry, drawn: Geometry
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices' x and y in ``drawn``, the faces, and the vertices' flat index in the rows."""
    points = drawn.points_um()
    points = points - points.min(axis=(0, 1))
    index = np.arange(boundaries.size).reshape(boundaries.shape)
    places, faces, sources, count = [], [], [], 0
    for bscans, backwards in _sheets(geometry):
        arranged = np.where(backwards[:, None, None], index[bscans, :, ::-1], index[bscans])
        vertices, triangles, source = mesh(boundaries.ravel()[arranged])
        source = arranged.ravel()[source]
        bscan, _, column = np.unravel_index(source, boundaries.shape)
        place = points[bscan, column]
        if len(bscans) == 1:  # a ribbon, as wide as an A-scan
            along = np.gradient(points[bscans[0]], axis=0)[column]
            place = place + vertices[:, :1] * along[:, ::-1] * [-1, 1]
        places.append(place)
        faces.append(triangles + count)
        sources.append(source)
        count += len(source)
    return np.concatenate(places), np.concatenate(faces), np.concatenate(sources)


def _sheets(geometry: Geometry) -> list[tuple[np.ndarray, np.ndarray]]:
    """The B-scans that each surface joins, from neighbour to neighbour, and which run backwards."""
    if geometry.layout == "raster":
        order = np.argsort(geometry.positions_um, kind="stable")
        return [(order, geometry.directions[order] @ geometry.directions[0] < 0)]
    if geometry.layout == "radial":
        bscans, angles = geometry.spokes()
        arms = np.column_stack([np.cos(angles), np.sin(angles)])
        backwards = (arms * geometry.directions[bscans]).sum(axis=1) < 0
        # Lines that pass through the hub cover the disc in half a turn.
        around = np.arange(len(geometry) + 1) % len(bscans)
        return [(bscans[around], backwards[around])]
    return [(np.array([bscan]), np.array([False])) for bscan in range(len(geometry))]
