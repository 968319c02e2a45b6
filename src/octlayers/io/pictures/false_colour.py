"""Read intensities back from a picture in rainbow colours.

Brightness does not rise steadily along a rainbow, so turning such a picture grey would put the
brightest layers among the dark ones. Palettes that do rise, such as hot or viridis, need nothing.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

_MATPLOTLIB = ("jet", "turbo", "rainbow", "nipy_spectral", "gist_ncar")
# What OCT devices show, from black to white: with and without cyan on the way to green.
_DEVICES = (
    ("#000000", "#0000ff", "#00ff00", "#ffff00", "#ff0000", "#ffffff"),
    ("#000000", "#0000ff", "#00ffff", "#00ff00", "#ffff00", "#ff0000", "#ffffff"),
)
_COLOURED, _COLOURED_SHARE = 60, 0.08  # the spread of a pixel's channels, and how many have it
_LEAST_HUES = 3  # of the six; a tinted picture or a fundus photograph has fewer
_FARTHEST = 45.0  # the mean distance in RGB from the palette, which JPEG and resizing cause


def is_rainbow(colours: np.ndarray) -> bool:
    """Whether an 8-bit (rows, columns, 3) picture is painted with one of the palettes."""
    return _palette_of(colours) is not None


def intensities(colours: np.ndarray) -> np.ndarray | None:
    """Each pixel's place along the picture's palette as uint8, or None if it has none."""
    palette = _palette_of(colours)
    if palette is None:
        return None
    packed = colours.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    _, first, which = np.unique(packed, return_index=True, return_inverse=True)
    places = palette.query(colours.reshape(-1, 3)[first])[1]
    return np.asarray(places.astype(np.uint8)[which].reshape(packed.shape))


def as_grey(colours: np.ndarray) -> np.ndarray:
    """An 8-bit (rows, columns, 3) picture's ``intensities``, or else its brightness."""
    from PIL import Image

    painted = intensities(colours)
    return np.asarray(Image.fromarray(colours).convert("L")) if painted is None else painted


def _palette_of(colours: np.ndarray) -> Any:
    sample = colours[::3, ::3].reshape(-1, 3).astype(int)
    coloured = sample[np.ptp(sample, axis=1) > _COLOURED]
    if len(coloured) < _COLOURED_SHARE * len(sample):
        return None
    hues = np.bincount(3 * coloured.argmax(axis=1) + coloured.argmin(axis=1))
    if (hues > 0.02 * len(coloured)).sum() < _LEAST_HUES:
        return None
    distances = [palette.query(sample[::5])[0].mean() for palette in _palettes()]
    return _palettes()[int(np.argmin(distances))] if min(distances) < _FARTHEST else None


@cache
def _palettes() -> list[Any]:
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap
    from scipy.spatial import KDTree

    maps = [colormaps[name] for name in _MATPLOTLIB]
    maps += [LinearSegmentedColormap.from_list("device", stops) for stops in _DEVICES]
    return [KDTree(255 * one(np.linspace(0, 1, 256))[:, :3]) for one in maps]
