"""The small maps that the report shows for each scan."""

from __future__ import annotations

import base64
import io

import numpy as np

from octlayers.analysis.en_face import upright_map
from octlayers.analysis.quality import UNCERTAINTY, en_face
from octlayers.analysis.sectors import has_grid
from octlayers.core.boundaries import TOTAL
from octlayers.core.segmentation import Segmentation

# Each map's range in µm and its colours, the same for all scans so that they compare.
SCALES = {
    f"{TOTAL} thickness": (150, 550, ("#24307a", "#2a9d8f", "#f4e04d", "#e4572e", "#ffffff")),
    UNCERTAINTY: (2, 14, ("#150b37", "#8c2981", "#f1605d", "#fcfdbf")),
}
_LARGEST_SIDE = 48  # pixels
_SHADES = 31  # the palette's next entry marks where there is no retina
_NO_RETINA_GREY = b"\xb0\xb0\xb0"


def thumbnails(result: Segmentation) -> list[str]:
    """Each map of ``SCALES`` as a PNG in base64, or empty if the result has none in µm."""
    return [_thumbnail(result, name) for name in SCALES]


def _thumbnail(result: Segmentation, name: str) -> str:
    from PIL import Image

    if len(result.names) < 2:
        return ""
    values, unit = en_face(result, name)
    if unit != "µm":
        return ""
    low, high, colours = SCALES[name]
    if has_grid(geometry := result.fitted_geometry):
        extent = np.ptp([geometry.starts_um, geometry.ends_um], axis=(0, 1))
        values = upright_map(geometry, values, extent.min() / _LARGEST_SIDE).values
    picks = [
        np.linspace(0, size - 1, min(size, _LARGEST_SIDE)).round().astype(int)
        for size in values.shape
    ]
    shades = np.clip((values[np.ix_(*picks)] - low) / (high - low), 0, 1) * (_SHADES - 1)
    image = Image.fromarray(np.nan_to_num(shades.round(), nan=_SHADES).astype(np.uint8))
    image.putpalette(_palette(colours))
    buffer = io.BytesIO()
    image.save(buffer, "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


def _palette(colours: tuple[str, ...]) -> bytes:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    places = np.linspace(0, len(stops) - 1, _SHADES)
    ramp = [np.interp(places, range(len(stops)), channel) for channel in stops.T]
    return np.array(ramp, np.uint8).T.tobytes() + _NO_RETINA_GREY
