"""What each of our layers holds, as napari's (data, arguments, type) tuples."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any
from uuid import uuid4

import dask.array
import numpy as np
from matplotlib.colors import to_rgba_array
from napari.utils import Colormap
from scipy.ndimage import uniform_filter1d

from octlayers.analysis import posterior
from octlayers.analysis.layers import label_image
from octlayers.analysis.plots import boundary_colour
from octlayers.analysis.quality import axial_um
from octlayers.analysis.surfaces import mesh
from octlayers.core.scan import AXES, Scan, Spacing
from octlayers.core.segmentation import STDS_FOR_95, Segmentation
from octlayers.inference.calibrated import runs
from octlayers.model.intensity import is_linear, without_markers

LayerData = tuple[Any, dict[str, Any], str]
_SPREAD_LIMITS_UM = (2.0, 14.0)
_GRADE_COLOURS = to_rgba_array(["#00e676", "#ffd600", "#ff1744"])
_VERTICES = 200  # about this many make up a path, or a line of a surface
_ASSUMED_HEIGHT_UM, _WIDEST_STEP_UM = 6000, 600  # for B-scans of unknown spacing
_PAINTED_ROWS = 1.5  # the spread is painted this far to each side of a boundary


def geometry(spacing_um: Spacing, bscans: int) -> dict[str, Any]:
    """Scale, units and axis names. B-scans of unknown spacing are drawn over 6 mm."""
    step, axial, lateral = spacing_um
    if np.isnan(axial + lateral):
        return {"scale": (1, 1, 1), "units": ("pixel",) * 3, "axis_labels": AXES}
    step = step if np.isfinite(step) else min(_ASSUMED_HEIGHT_UM / bscans, _WIDEST_STEP_UM)
    return {"scale": (step, axial, lateral), "units": ("µm",) * 3, "axis_labels": AXES}


def scan_image(scan: Scan) -> LayerData:
    """The scan. Linear intensities are shown by their fourth root."""
    middle = scan.data[len(scan.data) // 2]
    known = without_markers(middle)
    low, high = float(known.min()), float(known.max())
    look = {
        "gamma": 0.25 if is_linear(middle) else 1.0,
        "contrast_limits": (low, high if high > low else low + 1),
    }
    return scan.data, {"rgb": False, **look, **geometry(scan.spacing_um, len(scan.data))}, "image"


def colours(indices: Iterable[int]) -> np.ndarray:
    """The boundaries' RGBA colours."""
    return np.asarray(to_rgba_array([boundary_colour(index) for index in indices]))


def _step(columns: int) -> int:
    return max(round(columns / _VERTICES), 1)


def boundary_paths(result: Segmentation, bscans: Iterable[int]) -> LayerData:
    """A path per boundary and stretch of retina. Corrected columns are always vertices."""
    paths, owners = [], []
    step, has_retina = _step(result.boundaries.shape[2]), result.has_retina
    for bscan in bscans:
        clicked = result.corrections[result.corrections[:, 0] == bscan, 2].astype(int)
        for run in runs(has_retina[bscan]):
            inside = clicked[(clicked >= run.start) & (clicked < run.stop)]
            columns = np.unique(np.r_[np.arange(run.start, run.stop, step), run.stop - 1, inside])
            if len(columns) < 2:
                continue  # napari refuses a path of one vertex
            for index, rows in enumerate(result.boundaries[bscan][:, columns]):
                paths.append(np.column_stack([np.full(len(columns), bscan), rows, columns]))
                owners.append((bscan, index))
    bscan_of, index_of = np.array(owners, int).reshape(-1, 2).T
    features = {"boundary": np.array(result.names, object)[index_of], "bscan": bscan_of}
    look = {"shape_type": "path", "edge_width": 2.0, "opacity": 0.8, "ndim": 3}
    return (
        paths,
        {"features": features, "edge_color": colours(index_of) if paths else "white", **look},
        "shapes",
    )


def _lazy(result: Segmentation, draw: Callable[[int], np.ndarray], dtype: type) -> Any:
    """A volume whose B-scans are drawn only when they are looked at."""
    bscans, rows, columns = result.scan_shape
    return dask.array.map_blocks(
        lambda block_id=None: draw(block_id[0])[None],
        chunks=((1,) * bscans, (rows,), (columns,)),
        meta=np.empty((0, 0, 0), dtype),
        name=f"octlayers-{uuid4().hex}",
    )


def _overlay(data: Any, limits: tuple[float, float], **look: Any) -> LayerData:
    return data, {"contrast_limits": limits, "rgb": False, "cache": False, **look}, "image"


def probability(result: Segmentation) -> LayerData:
    """The posterior probability that a boundary passes through each pixel."""
    data = _lazy(result, lambda bscan: posterior.probability(result, bscan), np.float32)
    glow = Colormap(
        [(1, 0.3, 0, 0), (1, 0.5, 0, 0.8), (1, 1, 0.6, 1)], controls=(0, 0.4, 1), name="probability"
    )
    return _overlay(data, (0, 0.6), colormap=glow, opacity=0.6)


def spread(result: Segmentation) -> LayerData:
    """Each boundary's std in µm, painted along it."""
    factor = axial_um(result)
    data = _lazy(
        result,
        lambda b: posterior.painted(result, b, result.std[b] * factor, _PAINTED_ROWS),
        np.float32,
    )
    return _overlay(data, _SPREAD_LIMITS_UM, colormap="plasma", visible=False)


def interval(result: Segmentation) -> LayerData:
    """The band of ± 1.96 std."""
    data = _lazy(
        result,
        lambda b: posterior.painted(result, b, np.ones(1), STDS_FOR_95 * result.std[b]),
        np.float32,
    )
    return _overlay(data, (0, 1), colormap="cyan", opacity=0.3)


def tissue(result: Segmentation, kind: str = "labels") -> LayerData:
    """The layers between the boundaries, numbered from 1."""
    data = _lazy(result, lambda bscan: label_image(result.boundaries[bscan], result.rows), np.uint8)
    if kind == "image":
        return _overlay(data, (0, 2 * len(result.names)))
    return data, {"opacity": 0.4, "cache": False}, kind


def surfaces(result: Segmentation, colouring: str, only: str | None) -> LayerData:
    """The boundaries as meshes, coloured by "boundary", "uncertainty" or "confidence"."""
    shown = np.array([only in (None, name) for name in result.names])
    rows = np.where(shown[:, None], result.boundaries, np.nan)
    vertices, faces, source = mesh(rows, _step(rows.shape[2]))
    if not len(faces):
        vertices, faces, source = np.zeros((3, 3)), np.array([[0, 1, 2]]), np.zeros(3, int)
    if colouring == "uncertainty":
        values, colormap = result.std.ravel()[source] * axial_um(result), "plasma"
        low, high = np.quantile(np.nan_to_num(values), (0.005, 0.995))
        limits = (float(low), float(high) + 0.01)
    else:
        graded = colouring == "confidence"
        kinds = result.confidence if graded else np.indices(rows.shape)[1]
        palette = _GRADE_COLOURS if graded else colours(range(len(result.names)))
        # Each colour is a ramp from dark to bright, along which the slope picks the shade.
        slope = uniform_filter1d(np.nan_to_num(np.gradient(rows, axis=2)), 15, axis=2)
        values = (kinds + 0.55 + 0.35 * np.tanh(4 * slope)).ravel()[source]
        ramps = (palette[:, None] * [[0.35, 0.35, 0.35, 1], [1, 1, 1, 1]]).reshape(-1, 4)
        stops = (np.arange(len(palette))[:, None] + [0, 1]).ravel() / len(palette)
        colormap = Colormap(ramps, controls=stops, name=f"{colouring} {len(palette)}")
        limits = (0, len(palette))
    look = {
        "colormap": colormap,
        "contrast_limits": limits,
        "shading": "none",
        "blending": "opaque",
    }
    return (vertices, faces, np.nan_to_num(values).astype(np.float32)), look, "surface"


def segments(curves: np.ndarray, bscans: Any, colour: np.ndarray, width: float = 0.7) -> LayerData:
    """Curves (count, columns) as line segments, which napari draws far faster than shapes.

    ``bscans`` gives each curve's B-scan, and ``colour`` broadcasts to (count, columns, 4).
    """
    columns = np.unique(
        np.r_[np.arange(0, curves.shape[1], _step(curves.shape[1])), curves.shape[1] - 1]
    )
    points = np.stack(
        np.broadcast_arrays(np.reshape(bscans, (-1, 1)), curves[:, columns], columns), axis=-1
    )
    vectors = np.stack([points[:, :-1], np.diff(points, axis=1)], axis=2)
    known = np.isfinite(vectors).all(axis=(2, 3))
    colour = np.broadcast_to(colour, (*curves.shape, 4))[:, columns[:-1]][known]
    look = {
        "edge_color": colour if known.any() else "white",
        "edge_width": width,
        "vector_style": "line",
        "opacity": 1.0,
    }
    return vectors[known], look, "vectors"


def confidence(result: Segmentation, bscan: int) -> LayerData:
    """One B-scan's boundaries in green, yellow and red."""
    return segments(result.boundaries[bscan], bscan, _GRADE_COLOURS[result.confidence[bscan]], 2.3)


def samples(result: Segmentation, bscan: int, count: int) -> LayerData:
    """Curves drawn from one B-scan's posterior."""
    drawn = posterior.samples(result, bscan, count, seed=bscan)
    colour = np.tile(colours(range(len(result.names))), (count, 1))[:, None]
    return segments(drawn.reshape(-1, drawn.shape[2]), bscan, colour, 0.3)


def device_boundaries(scan: Scan, bscan: int) -> LayerData:
    """The device's own segmentation of one B-scan, in white."""
    return segments(
        np.stack([rows[bscan] for rows in scan.device_boundaries.values()]), bscan, np.ones(4)
    )


def corrections(result: Segmentation) -> LayerData:
    """The user's points."""
    look = {"size": 2, "face_color": "white", "border_color": "black", "ndim": 3}
    return result.corrections[:, [0, 3, 2]], look, "points"
