"""What devices, exports and poor scanning do to an image. Each function changes a crop in place."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from octlayers.core.fluid_labels import DRY
from octlayers.model.intensity import standard_values
from octlayers.training.augment import painting
from octlayers.training.augment.crop import Crop
from octlayers.training.curves import smooth_noise

_CODES_PER_UNIT = 400  # fine enough for ranking


def shade(crop: Crop, rng: Generator) -> None:
    """Add vessels with their shadows, weak signal, and uneven brightness in depth."""
    columns, rows = crop.image.shape
    x, y = np.arange(columns, dtype=np.float32), np.arange(rows, dtype=np.float32)
    for _ in range(rng.poisson(2.5) if rng.random() < 0.3 else 0):
        middle, radius = rng.integers(columns), rng.uniform(0.8, 4)
        top = crop.rows[0, 0, middle] + rng.uniform(2, 8) + 2.5 * radius
        if np.isfinite(top):
            across = np.exp(-(((x - middle) / radius) ** 4))[:, None]
            wall = rng.uniform(0, 0.9) * across * np.exp(-(((y - top) / (3 * radius)) ** 4))
            crop.image += wall * (rng.uniform(0.45, 0.8) - crop.image)
            crop.image *= 1 - rng.uniform(0.3, 0.8) * across * np.clip((y - top) / 12, 0, 1)
    if rng.random() < 0.25:
        dip = np.exp(-(((x - rng.uniform(0, columns)) / rng.uniform(5, 50)) ** 2))
        crop.image *= (1 - rng.uniform(0.2, 0.8) * dip)[:, None]
    if rng.random() < 0.5:
        crop.image *= np.exp(0.12 * smooth_noise(rng, 1, rows, 25))


def change_device(crop: Crop, rng: Generator) -> None:
    """Change the resolution and the noise, and sometimes clip the dark levels to black."""
    if rng.random() < 0.22:
        crop.image = gaussian_filter(crop.image, (rng.uniform(0, 1.2), rng.uniform(0, 1.0)))
    if rng.random() < 0.38:
        noise = rng.standard_normal(crop.image.shape, np.float32)
        if rng.random() < 0.5:
            noise[:, 1:] = 0.7 * (noise[:, 1:] + noise[:, :-1])
        noise *= min(rng.exponential(0.04), 0.16) + rng.uniform(0, 0.12) * crop.image
        crop.image += noise + np.float32(rng.uniform(-0.03, 0.06))
    if rng.random() < 0.12:
        # The clipping comes before columns are averaged, which leaves pixels half dark.
        level, softness = rng.uniform(0.1, 0.45), rng.uniform(0.02, 0.12)
        crop.image *= np.clip((crop.image - level) / softness + 0.5, 0, 1)
    np.clip(crop.image, 0, 1.2, out=crop.image)


def spoil(crop: Crop, rng: Generator) -> None:
    """Sometimes hide the retina, cut it off, fold it over the top edge or replace it."""
    chance = rng.random()
    if chance < 0.08:
        _hide_columns(crop, rng)
    elif chance < 0.14:
        _cut_through(crop, rng)
    elif chance < 0.23:
        _crop_tightly(crop, rng)
    elif chance < 0.3:
        _replace(crop, rng)


def expose(crop: Crop, rng: Generator) -> None:
    """Change the contrast, as other proportions of tissue and background would."""
    if rng.random() < 0.5:
        crop.image = _ranked(crop.image, rng)
    crop.image = crop.image ** np.float32(np.exp(rng.normal(0, 0.15)))
    crop.image *= np.float32(np.exp(rng.normal(0, 0.08)))


def _hide_columns(crop: Crop, rng: Generator) -> None:
    start = rng.integers(-10, len(crop.image))
    hidden = slice(max(start, 0), max(start + rng.integers(4, 36), 0))
    crop.image[hidden] = 0 if rng.random() < 0.7 else crop.image[:, :4].mean()
    crop.usable[hidden], crop.fluid[hidden] = 0, DRY


def _cut_through(crop: Crop, rng: Generator) -> None:
    """Let the top of the image pass through the retina, which is then often mirrored there."""
    (columns, rows), surface = crop.image.shape, crop.rows[0, 0].copy()
    if np.isnan(surface).all():
        return
    edge = np.nanmean(surface) + rng.uniform(-10, 35)
    edge = edge + rng.normal(0, 0.5) * (np.arange(columns) - columns / 2)
    if rng.random() < 0.6:
        mirrored = np.clip(2 * edge[:, None] - np.arange(rows), 0, rows - 1).astype(int)
        crop.image = np.maximum(crop.image, np.take_along_axis(crop.image, mirrored, 1))
    crop.image[painting.depth_below(crop.image, edge) < 0] = 0
    crop.usable[~(edge < surface - 1) & (crop.usable == 1)] = np.nan
    crop.usable[edge > surface + 5] = 0
    crop.forget(~(edge < surface + 1))


def _crop_tightly(crop: Crop, rng: Generator) -> None:
    """Blacken all beyond a tilted line that just clears the retina: above, below or both."""
    tilt = rng.normal(0, 0.3) * np.arange(len(crop.image))
    for side, curve in ((-1, crop.rows[0, 0]), (1, crop.rows[0, -1])):
        if np.isfinite(curve).all() and rng.random() < 0.7:
            edge = tilt + side * (np.max(side * (curve - tilt)) + 2 + rng.exponential(8))
            crop.image[side * painting.depth_below(crop.image, edge) > 0] = 0


def _replace(crop: Crop, rng: Generator) -> None:
    """Show something else: the retina upside down or on its side, noise, stripes or shapes."""
    (columns, rows), kind = crop.image.shape, rng.integers(9)
    if kind < 2:
        crop.image = crop.image[:, ::-1].copy()
    elif kind == 2:
        down = np.arange(rows) * rng.uniform(0.3, 1) % columns
        along = (np.arange(columns) * rng.uniform(1, 3) + rng.uniform(0, rows)) % rows
        crop.image = crop.image.T[np.ix_(along.astype(int), down.astype(int))]
    elif kind == 3:
        blur = rng.exponential(1.0, 2) ** 2
        crop.image = _ranked(gaussian_filter(rng.random((columns, rows), np.float32), blur), rng)
    elif kind < 6:
        crop.image = _ranked(_stripes((columns, rows), rng), rng)
    else:
        crop.image = _ranked(_photograph((columns, rows), rng), rng)
    crop.forget(slice(None))
    crop.usable[:], crop.fluid[:] = 0, DRY


def _stripes(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    """Wavy bands across the whole image, as of a wall, wood or a landscape."""
    columns, rows = shape
    wave = rng.exponential(4) * smooth_noise(rng, 1, columns, rng.uniform(5, 60))[0]
    edges = np.cumsum(rng.uniform(0.2, 1.8, rows) * rng.uniform(4, 40)) - 60
    bands = np.searchsorted(edges, painting.depth_below(np.empty(shape), wave))
    levels = rng.random(rows + 1, np.float32)
    if rng.random() < 0.5:  # two tones in turn
        levels = 0.3 * levels + 0.6 * (np.arange(rows + 1, dtype=np.float32) % 2)
    image = gaussian_filter(levels[bands], rng.uniform(0, 2))
    image += rng.uniform(0.02, 0.12) * painting.mottle(shape, rng.uniform(0.2, 3, 2), rng)
    return np.asarray(np.clip(image, 0, 1.2))


def _photograph(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    """Overlapping ovals and bars of all sizes, which have the statistics of everyday pictures."""
    image = 0.3 + 0.1 * painting.mottle(shape, rng.uniform(1, 10, 2), rng)
    widening = np.exp(rng.uniform(-0.5, 2))
    for radius in np.sort(np.exp(rng.uniform(0.7, 4.3, rng.integers(4, 50))))[::-1]:
        size = radius * np.exp(rng.normal(0, 0.5, 2)) * (widening, 1)
        painting.spot(image, rng.uniform(0, shape[0]), rng.uniform(0, shape[1]), size, rng.random())
    image *= np.exp(rng.uniform(0, 0.3) * painting.mottle(shape, rng.uniform(2, 8, 2), rng))
    image += rng.uniform(0, 0.08) * painting.mottle(shape, rng.uniform(0.2, 2, 2), rng)
    return np.clip(image, 0, 1.2)


def _ranked(image: np.ndarray, rng: Generator) -> np.ndarray:
    """Rank the intensities as ``extract`` would, with a random share of background."""
    codes = (image * _CODES_PER_UNIT).astype(np.uint16)
    counts = np.bincount(codes.ravel())
    rank = ((np.cumsum(counts) - counts / 2) / codes.size) ** np.exp(rng.normal(-0.1, 0.2))
    rank[0] = 0
    return standard_values(rank)[codes]
