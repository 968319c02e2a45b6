"""What each of our layers holds, as napari's (data, arguments, type) tuples."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from napari.utils import Colormap

from octlayers.analysis import posterior
from octlayers.analysis.layers import label_image
from octlayers.core.scan import AXES, Scan, Spacing
from octlayers.core.segmentation import Segmentation
from octlayers.figures import overlays
from octlayers.figures.plots import boundary_colours, rgba
from octlayers.figures.scales import DOUBT, GRADES, PROBABILITY
from octlayers.figures.scene import Scene
from octlayers.inference.stages.calibrated import runs
from octlayers.model.intensity import for_display, is_linear, without_markers
from octlayers.plugin.layers.lazy import LazyVolume
from octlayers.plugin.state.session import KEY, Session, Tag
from octlayers.plugin.state.view import SCAN, STRETCH, View

LayerData = tuple[Any, dict[str, Any], str]
_VERTICES = 200  # about this many make up a path
_ASSUMED_HEIGHT_UM, _WIDEST_STEP_UM = 6000, 600  # for B-scans of unknown spacing
_LINE_SHARE = 1 / 520  # of the B-scan's width: over a pixel on a small screen, so lines stay whole
_DIMMED = 0.35  # the opacity of the boundaries beside a picked one
_MOST_TEXELS = 2048


def tagged(data: LayerData, session: Session, role: str, place: dict[str, Any]) -> LayerData:
    """Name a layer, place it and mark it as the session's."""
    name = session.name if role == SCAN else f"{session.name} {role}"
    marks = {"name": name, "metadata": {KEY: Tag(session, role)}}
    return data[0], {**data[1], **place, **marks}, data[2]


def placing(spacing_um: Spacing, bscans: int) -> dict[str, Any]:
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
        "interpolation2d": "linear",
    }
    return scan.data, {"rgb": False, **look, **placing(scan.spacing_um, len(scan.data))}, "image"


def line_rows(result: Segmentation, view: View) -> float:
    """The thickness of a line, in rows."""
    _, axial, lateral = result.spacing_um
    rows_per_column = lateral / axial / (STRETCH if view.stretched else 1)
    return result.scan_shape[2] * _LINE_SHARE * float(np.nan_to_num(rows_per_column, nan=1))


def line_colours(names: Sequence[str], view: View) -> np.ndarray:
    """(boundaries, 4): hidden ones are transparent, and those beside a picked one dim."""
    colours = boundary_colours(range(len(names)))
    colours[:, 3] = 0
    colours[view.shown(names), 3] = _DIMMED
    colours[view.in_focus(names), 3] = 1
    return colours


def _step(columns: int) -> int:
    return max(round(columns / _VERTICES), 1)


def boundary_paths(result: Segmentation, bscans: Iterable[int], view: View) -> LayerData:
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
    look = {
        "features": {"boundary": np.array(result.names, object)[index_of], "bscan": bscan_of},
        "edge_color": line_colours(result.names, view)[index_of] if paths else "white",
        "edge_width": line_rows(result, view),
        "shape_type": "path",
        "opacity": 0.9,
        "ndim": 3,
    }
    return paths, look, "shapes"


def overlay(
    result: Segmentation, draw: Callable[[int], np.ndarray], high: float, **look: Any
) -> LayerData:
    """A hidden Image of values from 0 to ``high``, drawn a B-scan at a time."""
    data = LazyVolume(result.scan_shape, np.float32, draw)
    plain = {"rgb": False, "cache": False, "visible": False, "blending": "translucent_no_depth"}
    return data, {"contrast_limits": (0, high), **plain, **look}, "image"


def bands(result: Segmentation, view: View) -> LayerData:
    """Each boundary's 95% band, in its own colour."""
    focus = view.in_focus(result.names)
    data = LazyVolume((*result.scan_shape, 4), np.uint8, lambda b: overlays.bands(result, b, focus))
    return data, {"rgb": True, "contrast_limits": (0, 255), "cache": False}, "image"


def probability(result: Segmentation, view: View, solid: bool = False) -> LayerData:
    """How probable it is that a boundary lies so far out. In 3-D, what is sure is dimmed."""
    focus = view.in_focus(result.names)
    values = np.linspace(0, 1, 21)
    colours = PROBABILITY.colours(values)
    colours[:, 3] = np.interp(values, (0, 0.05, 0.4, 1), (0, 0.45, 0.65, 0.9))
    glow = Colormap(colours, name="OCT probability")
    return overlay(
        result, lambda b: overlays.tail_probability(result, b, focus, solid), 1, colormap=glow
    )


def uncertainty(result: Segmentation, view: View) -> LayerData:
    """Half of each boundary's 95% interval, painted along it on the one scale."""
    focus, least = view.in_focus(result.names), max(0.7 * line_rows(result, view), 0.75)
    values = np.r_[0, 0.4, 0.5, np.geomspace(DOUBT.low, DOUBT.high, 33)]
    colours = DOUBT.colours(values)
    colours[:2] = 0
    return overlay(
        result,
        lambda bscan: overlays.intervals(result, bscan, focus, least),
        DOUBT.high,
        colormap=Colormap(colours, controls=values / values[-1], name="OCT uncertainty"),
        interpolation3d="nearest",
    )


def tissue(result: Segmentation, kind: str = "labels") -> LayerData:
    """The layers between the boundaries, numbered from 1."""
    data = LazyVolume(
        result.scan_shape, np.uint8, lambda b: label_image(result.boundaries[b], result.rows)
    )
    if kind == "image":
        return data, {"contrast_limits": (0, 2 * len(result.names)), "rgb": False}, kind
    return data, {"opacity": 0.4, "cache": False}, kind


def surfaces(scene: Scene, colouring: str) -> LayerData:
    """The boundaries as meshes."""
    vertices, faces, colours = scene.surfaces(colouring)
    blending = "translucent" if (colours[:, 3] == 1).all() else "translucent_no_depth"
    look = {"vertex_colors": colours, "shading": "none", "blending": blending}
    return (vertices, faces), look, "surface"


def curtain(scene: Scene, image: np.ndarray, bscan: int) -> LayerData:
    """One B-scan, standing where it was scanned."""
    vertices, faces, coordinates = scene.curtain(bscan)
    part = for_display(image)[slice(*scene.rows(bscan))]
    part = part[:: -(-len(part) // _MOST_TEXELS), :: -(-part.shape[1] // _MOST_TEXELS)]
    levels = (255 * (part - part.min()) / (np.ptp(part) or 1)).astype(np.uint8)
    look = {
        "texture": np.dstack([levels] * 3),
        "texcoords": coordinates,
        "vertex_colors": np.ones((len(vertices), 4)),
        "shading": "none",
        "blending": "translucent",
    }
    return (vertices, faces), look, "surface"


def segments(curves: np.ndarray, bscan: int, colour: np.ndarray, width: float) -> LayerData:
    """Curves (count, columns) as line segments, which napari draws far faster than shapes.

    ``colour`` broadcasts to (count, columns, 4).
    """
    columns = np.unique(
        np.r_[np.arange(0, curves.shape[1], _step(curves.shape[1])), curves.shape[1] - 1]
    )
    points = np.stack(np.broadcast_arrays(bscan, curves[:, columns], columns), axis=-1)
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


def confidence(result: Segmentation, bscan: int, view: View) -> LayerData:
    """One B-scan's boundaries in green, yellow and red."""
    focus = view.in_focus(result.names)
    colours = rgba(list(GRADES.values()))[result.confidence[bscan, focus]]
    return segments(result.boundaries[bscan, focus], bscan, colours, 1.3 * line_rows(result, view))


def samples(result: Segmentation, bscan: int, view: View) -> LayerData:
    """Curves drawn from one B-scan's posterior."""
    focus = view.in_focus(result.names)
    drawn = posterior.samples(result, bscan, view.samples, seed=bscan)[:, focus]
    colour = np.tile(boundary_colours(focus), (view.samples, 1))[:, None]
    return segments(drawn.reshape(-1, drawn.shape[2]), bscan, colour, line_rows(result, view) / 3)


def white_lines(curves: np.ndarray, bscan: int) -> LayerData:
    """Other curves than the result's, such as the device's own."""
    return segments(curves, bscan, np.ones(4), max(curves.shape[1] * _LINE_SHARE * 0.8, 0.5))


def corrections(result: Segmentation) -> LayerData:
    """The user's points, and the ends of the strokes. They keep their size on the screen."""
    look = {"face_color": "white", "border_color": "black", "canvas_size_limits": (6, 8)}
    ends = [index for mark in result.marks for index in mark.ends]
    return result.corrections[ends][:, [0, 3, 2]], {"size": 2, "ndim": 3, **look}, "points"
