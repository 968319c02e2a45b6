"""Image layers that we did not open."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.plugin.state.session import KEY, Copy, tag_of
from octlayers.plugin.state.units import own_units
from octlayers.plugin.state.view import SCAN

FOR_DISPLAY = "unknown; the layer's scale has no unit, so it serves only for display"


def can_be_scan(layer: Any) -> bool:
    """Whether a layer is one of our scans, or an Image that could be one."""
    role = getattr(layer.metadata.get(KEY), "role", SCAN)
    return isinstance(layer, Image) and role == SCAN


def is_other_picture(layer: Any) -> bool:
    """Whether a layer is an opaque Image of someone else's, which hides a scan beneath it."""
    if tag_of(layer.metadata) or not can_be_scan(layer):
        return False
    return bool(layer.opacity == 1 and layer.blending.startswith(("translucent", "opaque")))


def pixels_of(layer: Any) -> np.ndarray:
    """An Image layer's values, in grey and at their finest scale."""
    data = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    return data[..., :3].mean(axis=-1).astype(data.dtype) if layer.rgb else data


def shape_of(layer: Any) -> tuple[int, ...]:
    """The shape that an Image layer has as a scan, which drops axes of length 1."""
    lengths = [int(length) for length in layer.level_shapes[0][: layer.ndim] if length > 1]
    return (*[1] * (3 - len(lengths)), *lengths)


def scan_from_layer(layer: Any) -> Scan:
    """Any Image layer as a scan.

    Its scale counts as spacing only along axes whose unit is a length. A bare number is most
    often there to make the picture look right, and must not become a thickness in µm.
    """
    data, axes = pixels_of(layer), np.eye(layer.ndim)
    origin = np.array(layer.data_to_world(0 * axes[0]))
    steps = np.linalg.norm([layer.data_to_world(axis) - origin for axis in axes], axis=1).round(12)
    sizes = [1.0 * unit for unit in own_units(layer)]
    lengths = [size.to("micrometer").m if size.check("[length]") else np.nan for size in sizes]
    kept = (np.array(data.shape) > 1) | (layer.ndim == 3 and 1 not in data.shape[1:])
    spacing, source = (steps * lengths)[kept], "the layer's scale"
    if isinstance(copy := layer.metadata.get(KEY), Copy):
        spacing, source = np.array(copy.spacing_um), "the layer that was duplicated"
    if np.isnan(spacing).all():
        source = FOR_DISPLAY if (steps != 1).any() else "unknown"
    try:
        return Scan(data, [np.nan, np.nan, np.nan, *spacing][-3:], sources={"spacing": source})
    except InputError as error:
        raise InputError(f"The layer {layer.name} is no scan. {error}") from None
