"""Where DICOM frames lie: by their traces on a fundus picture, or their planes in the patient."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from octlayers.core import placement
from octlayers.core.geometry import ASSUMED, INFERRED, STATED, Geometry, can_place
from octlayers.core.notes import Code, Note
from octlayers.io.dicom.frames import Frame

# The scan patterns of CID 4272: each one's code, a word of its meaning, and our pattern for it.
_PATTERNS = (
    ("128286", "circle-raster", "mixed"),
    ("128287", "circle-radial", "mixed"),
    ("128284", "circ", "circle"),
    ("128285", "circ", "circle"),
    ("128282", "radial", "line"),
    ("128281", "line b-scan", "line"),
    ("128283", "cross", "line"),
    ("128288", "grid", "line"),
    ("128279", "cube", "raster"),
    ("128280", "raster", "raster"),
)
_UPRIGHT = np.array([1.0, 0, 0, 0, 1, 0])  # rows towards the patient's left, columns backwards
_INTO_THE_EYE = 0.7  # the least cosine between a frame's columns and the axis from front to back
# What OCT-Converter invents: the B-scan and lateral spacing of E2E files, and Optovue's thickness.
_E2E_STEP_UM, _E2E_LATERAL_UM, _OPTOVUE_STEP_UM = 50, 10, 20
_LARGEST_MISMATCH = 0.1


@dataclass
class Layout:
    """What a series says of its spacing and its places, as ``Scan`` takes it."""

    spacing_um: tuple[float, float, float]
    pattern: str | None
    geometry: Geometry | None = None
    positions_um: np.ndarray | None = None
    notes: list[Note] = field(default_factory=list)


def layout_of(frames: Sequence[Frame], localizer_pixel_um: Sequence[float] | None = None) -> Layout:
    """Lay out like frames, given the height and width of a pixel of their fundus picture."""
    first, notes = frames[0], []
    axial, lateral = first.stated_spacing_um
    planes = _by_planes(frames, lateral)
    step, step_known = _step(frames, planes)
    invented = _invented(first, step, counted=planes is None or planes.sides == ASSUMED)
    if any(invented):
        notes.append(Note(Code.PLACEHOLDER_SPACING))
        step, axial, lateral = np.where(invented, np.nan, (step, axial, lateral)).tolist()
        scales = {"bscan_scale": invented[0], "ascan_scale": invented[2]}
        planes = planes and planes.replace(**{name: ASSUMED for name in scales if scales[name]})

    traces = _by_traces(frames, lateral, localizer_pixel_um)
    pattern, geometry = _pattern(frames, traces, planes)
    if _coded_pattern(first) == "mixed" and first.form is None:
        notes.append(Note(Code.LINES_AND_CIRCLES))
    layout = Layout((math.nan, axial, lateral), pattern, geometry, notes=notes)
    if pattern in (None, "raster") and math.isfinite(step):
        _space(layout, (len(frames), first.shape[1]), step, step_known)
    return layout


def _invented(frame: Frame, step: float, counted: bool) -> tuple[bool, bool, bool]:
    """Whether a converter made up the B-scan, the axial and the lateral spacing.

    Frames are ``counted`` if they have no real places, as a converter's never do. For Optovue it
    gives the pixel size of the video camera, which may be any, so its fixed thickness tells.
    """
    step = step if math.isfinite(step) else frame.measure_um("SliceThickness")
    is_optovue = counted and "optovue" in frame.maker and math.isclose(step, _OPTOVUE_STEP_UM)
    if frame.has_placeholder_spacing or is_optovue:
        return True, True, True
    has_step = counted and math.isclose(step, _E2E_STEP_UM, rel_tol=1e-6)
    has_lateral = counted and math.isclose(frame.stated_spacing_um[1], _E2E_LATERAL_UM)
    is_e2e = "heidelberg" in frame.maker or (has_step and has_lateral)
    return is_e2e and has_step, False, is_e2e and has_lateral


def _pattern(
    frames: Sequence[Frame], traces: Geometry | None, planes: Geometry | None
) -> tuple[str | None, Geometry | None]:
    """The pattern, and whichever geometry can be believed. Planes may be placeholders."""
    coded, stacked = _coded_pattern(frames[0]), planes is not None and planes.layout == "raster"
    if traces and not (stacked and traces.is_parallel and traces.layout == "lines"):
        return traces.pattern, traces
    if frames[0].is_circle or coded == "circle":
        return "circle", None
    if coded == "mixed" and frames[0].form is None:
        return "line", None
    if planes and (not planes.is_parallel or (len(frames) == 1 and planes.sides != ASSUMED)):
        return "line", planes
    turning = len({tuple(np.round(np.abs(frame.axes or []), 1)) for frame in frames}) > 1
    if coded == "line" or turning:
        return "line", None
    if stacked:
        return "raster", planes
    return "raster" if coded == "raster" else None, None


def _step(frames: Sequence[Frame], planes: Geometry | None) -> tuple[float, str]:
    """The B-scan spacing, and how it is known. A slice's thickness need not be its spacing."""
    if len(frames) < 2:
        return math.nan, STATED
    if planes and planes.layout == "raster":
        return _mean_step(planes), STATED
    if math.isfinite(step := frames[0].measure_um("SpacingBetweenSlices")):
        return step, STATED
    return frames[0].measure_um("SliceThickness"), INFERRED


def _space(layout: Layout, shape: tuple[int, int], step: float, step_known: str) -> None:
    """Give a raster its B-scan spacing: a stated one, else its traces', else an inferred one."""
    geometry = layout.geometry or placement.unknown(*shape, "raster")
    own = math.nan if geometry.bscan_scale == ASSUMED else _mean_step(geometry)
    differs = abs(own / step - 1) > _LARGEST_MISMATCH
    if step_known == INFERRED and math.isfinite(own):
        layout.geometry = geometry if differs else geometry.replace(bscan_scale=STATED)
        return
    if differs:
        layout.notes.append(Note(Code.BSCAN_SPACING_MISMATCH, used=step, implied=own))
    layout.spacing_um = (step, *layout.spacing_um[1:])
    layout.positions_um = geometry.positions_um * step / _mean_step(geometry)
    layout.geometry = placement.fitted(
        geometry, layout.spacing_um, "raster", layout.positions_um, geometry.first_bscan
    ).replace(bscan_scale=step_known)


def _mean_step(raster: Geometry) -> float:
    return float(np.ptp(raster.positions_um)) / (len(raster) - 1)


def _coded_pattern(frame: Frame) -> str | None:
    items = frame.dataset.get("ScanPatternTypeCodeSequence", [])
    values = {str(item.get("CodeValue")) for item in items}
    meanings = " ".join(str(item.get("CodeMeaning")) for item in items).lower()
    return next(
        (ours for code, word, ours in _PATTERNS if code in values or word in meanings), None
    )


def _by_planes(frames: Sequence[Frame], lateral_um: float) -> Geometry | None:
    """The patient's x runs to their left, which is right on a fundus picture, and z runs up."""
    if not all(frame.corner and len(frame.corner) == 3 for frame in frames):
        return None
    corners = np.array([frame.corner for frame in frames], float) * 1000
    axes = np.array([f.axes if f.axes and len(f.axes) == 6 else _UPRIGHT for f in frames], float)
    columns, has_axes = frames[0].shape[1], all(frame.axes for frame in frames)
    # Converters count frames up from the origin, whichever way the eye was scanned.
    counted = not corners[0].any() and np.allclose(axes, _UPRIGHT) and corners[-1, 2] >= 0
    plane, sides = np.eye(3)[[0, 2]], ASSUMED if counted else STATED if has_axes else INFERRED
    if not has_axes and not np.allclose(corners[:, :2], corners[0, :2]):
        # Without directions, only the frames' distances mean anything.
        corners = np.outer(np.linalg.norm(corners - corners[0], axis=1), plane[1])
        if not (np.diff(corners[:, 2]) > 0).all():
            return None
        sides = ASSUMED
    elif abs(axes[0, 4]) < _INTO_THE_EYE:
        # These are the picture's own axes, not the patient's.
        across = np.cross(axes[0, :3], axes[0, 3:])
        backwards = across @ (corners[-1] - corners[0]) < 0
        plane, sides = np.array([axes[0, :3], -across if backwards else across]), ASSUMED
    pixel = lateral_um if math.isfinite(lateral_um) else placement.ASSUMED_EXTENT_UM / columns
    steps = axes[:, :3] @ plane.T * pixel
    starts = corners @ plane.T - steps / 2
    if not can_place(starts, starts + steps * columns):
        return None
    lines = Geometry.of_lines(
        starts,
        starts + steps * columns,
        columns,
        ascan_scale=STATED if math.isfinite(lateral_um) else ASSUMED,
        ascan_side=sides,
        bscan_side=sides,
    )
    # Lines that cross are placed by their corners and their lengths together.
    return lines if lines.is_parallel else lines.replace(bscan_scale=lines.ascan_scale)


def _by_traces(
    frames: Sequence[Frame], lateral_um: float, pixel_um: Sequence[float] | None
) -> Geometry | None:
    """Without the picture's own scale, its pixels are taken to be square."""
    traces, circle = [frame.trace for frame in frames], frames[0].is_circle
    if min(map(len, traces)) < (3 if circle else 2):
        return None
    columns, scaled = frames[0].shape[1], False
    if pixel_um is not None and math.isfinite(math.prod(pixel_um)):
        (height, width), scaled = pixel_um, True
    else:
        length = lateral_um * columns if math.isfinite(lateral_um) else placement.ASSUMED_EXTENT_UM
        trace = np.vstack([traces[0], traces[0][:1]]) if circle else traces[0]
        height = width = length / (np.linalg.norm(np.diff(trace, axis=0), axis=1).sum() or np.nan)
    # A trace counts from the picture's corner, not from its first pixel's middle.
    mapping = np.array([[0, width, width / 2], [-height, 0, -height / 2]])
    points = [trace @ mapping[:, :2].T for trace in traces]
    starts = np.array([one[0] for one in points])
    ends = np.array([one.mean(axis=0) if circle else one[-1] for one in points])
    if not can_place(starts, ends):
        return None
    if circle:
        (x, y), (next_x, next_y) = points[0][[0, len(points[0]) // 4 or 1]] - ends[0]
        clockwise = bool(x * next_y < y * next_x)
        geometry = Geometry(starts, ends, columns, "circle", clockwise, localizer=mapping)
    else:
        geometry = Geometry.of_lines(starts, ends, columns, localizer=mapping)
    if scaled:
        return geometry
    known = math.isfinite(lateral_um)
    across = STATED if geometry.layout != "raster" else INFERRED if known else ASSUMED
    return geometry.replace(ascan_scale=STATED if known else ASSUMED, bscan_scale=across)
