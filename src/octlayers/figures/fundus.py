"""What is shown of the fundus: a picture, values to lay over it, and the names of its sides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.analysis import doubt, quality
from octlayers.analysis.en_face import upright_map
from octlayers.analysis.sectors import has_grid
from octlayers.core.geometry import ASSUMED, SIDES, STATED, Geometry
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures.scales import Scale, doubt_scale, thickness_scale
from octlayers.model.intensity import to_codes

_PROJECTED_ROWS = 128  # about this many of each A-scan's rows are averaged
_GREY_RANGE = (0.005, 0.995)
_LEAST_LESION_SCALE_UM = 50.0
_THICKNESS_OPACITY, _DOUBT_OPACITY = 0.8, (0.15, 0.95)


@dataclass(frozen=True)
class Picture:
    """(rows, columns, 4) uint8 pixels, and the (2, 3) matrix from (row, column, 1) to x and y."""

    pixels: np.ndarray
    to_fundus: np.ndarray


@dataclass(frozen=True)
class Chart:
    """(B-scans, columns) values, with their scale."""

    values: np.ndarray
    scale: Scale


def chart(result: Segmentation, name: str, boundaries: Sequence[int]) -> Chart:
    """One of ``quality.map_names``. The uncertainty is that of the worst of ``boundaries``."""
    if name == quality.UNCERTAINTY:
        return Chart(doubt.widest_um(result, boundaries), doubt_scale(result))
    values, unit = quality.en_face(result, name)
    label = "standard deviations from healthy" if name == quality.ABNORMALITY else f"{name}, {unit}"
    if name in (quality.ELEVATION, *quality.FLUID_MAPS):
        return lesion_chart(values, label)
    if name.endswith(" thickness") and result.has_scale:
        return Chart(values, thickness_scale(name.removesuffix(" thickness")))
    return Chart(values, Scale.spanning(values, label))


def lesion_chart(heights_um: np.ndarray, label: str) -> Chart:
    """From 0 to the highest. A few drusen or cysts are too small a share for ``Scale.spanning``."""
    highest = float(np.nanmax(heights_um, initial=_LEAST_LESION_SCALE_UM))
    return Chart(heights_um, Scale(label, 0.0, highest))


def overlay(geometry: Geometry, shown: Chart) -> Picture:
    """A chart of a raster or a radial scan in colour. The fundus shines through what is sure."""
    values, to_fundus = upright(geometry, shown.values)
    colours, opacity = shown.scale.colours(values), np.asarray(_THICKNESS_OPACITY)
    if shown.scale.doubling:
        opacity = np.interp(np.nan_to_num(shown.scale.position(values)), (0.2, 0.6), _DOUBT_OPACITY)
    colours[..., 3] *= opacity
    return Picture((colours * 255).astype(np.uint8), to_fundus)


def background(scan: Scan, geometry: Geometry) -> Picture | None:
    """The localizer if its place is known, or else each A-scan's mean, if they span an area."""
    if scan.localizer is not None and geometry.localizer is not None:
        return Picture(grey(scan.localizer), geometry.localizer)
    if not has_grid(geometry):
        return None
    step = max(scan.data.shape[1] // _PROJECTED_ROWS, 1)
    means = np.array([to_codes(bscan[::step]).mean(axis=0) for bscan in scan.data])
    # B-scans differ in brightness, which would stripe the picture.
    values, to_fundus = upright(geometry, means - np.median(means, axis=1, keepdims=True))
    return Picture(grey(values), to_fundus)


def grey(image: np.ndarray) -> np.ndarray:
    """(rows, columns, 4) uint8, from black to white. NaN is transparent."""
    values = np.asarray(image, np.float32)
    values = values[..., :3].mean(axis=2) if values.ndim == 3 else values
    known = np.isfinite(values)
    low, high = np.quantile(values[known], _GREY_RANGE) if known.any() else (0, 1)
    levels = np.clip((np.where(known, values, low) - low) / (high - low or 1), 0, 1)
    return (np.stack([levels, levels, levels, known], axis=-1) * 255).astype(np.uint8)


def side_labels(geometry: Geometry, laterality: str | None) -> dict[str, str]:
    """A letter for each of ``SIDES``, with a question mark unless that side is stated.

    Without the eye, left and right cannot be called nasal or temporal.
    """
    left, right = {"OD": ("T", "N"), "OS": ("N", "T")}.get(laterality or "", ("left", "right"))
    if geometry.layout == "circle" and geometry.sides == ASSUMED:  # it is taken to start temporal
        starts_left = geometry.starts_um[0, 0] < geometry.ends_um[0, 0]
        left, right = ("T", "N") if starts_left else ("N", "T")
    across = along = geometry.sides
    if geometry.layout == "raster":
        across, along = geometry.bscan_side, geometry.ascan_side
        if geometry.starting_sides[0] in ("left", "right"):
            across, along = along, across
    sideways, upright = ("" if known == STATED else "?" for known in (along, across))
    return {
        "left": left + sideways,
        "right": right + sideways,
        "inferior": "I" + upright,
        "superior": "S" + upright,
    }


def end_labels(geometry: Geometry, laterality: str | None, bscan: int) -> tuple[str, str] | None:
    """The sides at which a straight B-scan starts and ends, if they are worth naming."""
    if geometry.layout == "circle" or (laterality is None and geometry.ascan_side == ASSUMED):
        return None
    labels, direction = side_labels(geometry, laterality), geometry.directions[bscan]
    order = sorted(SIDES, key=lambda side: float(np.dot(SIDES[side], direction)))
    return labels[order[0]], labels[order[-1]]


def upright(geometry: Geometry, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(B-scans, columns) values on square pixels, and the ``Picture.to_fundus`` of those."""
    made = upright_map(geometry, values)
    size = made.pixel_um
    return made.values, np.array([[0, size, made.x_um[0]], [-size, 0, made.y_um[0]]])
