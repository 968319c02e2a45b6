"""Textures that fill grafted lesions. Each function draws in place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter, uniform_filter1d

from octlayers.core.fluid_labels import DRY, IN_CYST
from octlayers.training.curves import smooth_noise


@dataclass
class Canvas:
    """The image to draw on, one that holds nothing but its vitreous, and its ``Crop.fluid``."""

    image: np.ndarray
    vitreous: np.ndarray
    fluid: np.ndarray

    @property
    def floor(self) -> float:
        """The brightness of clear fluid."""
        return float(self.vitreous[::4, ::4].mean())


def depth_below(image: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Each pixel's rows below a curve."""
    return np.arange(image.shape[1], dtype=np.float32) - curve.astype(np.float32)[:, None]


def mottle(
    shape: tuple[int, ...], grain: Sequence[float] | np.ndarray, rng: Generator
) -> np.ndarray:
    """Noise of unit variance, with a ``grain`` of about that size across and down."""
    noise = gaussian_filter(rng.standard_normal(shape, np.float32), grain, truncate=2.5)
    return np.asarray(noise / noise.std())


def fill(
    canvas: Canvas,
    top: np.ndarray,
    bottom: np.ndarray,
    value: np.ndarray,
    rng: Generator,
    answer: int = DRY,
) -> None:
    """Cover what lies between two curves with ``value``, under speckle and with soft edges.

    ``answer`` is what it is as to fluid.
    """
    image, softness = canvas.image, np.float32(rng.uniform(1, 3.5))
    inside = np.minimum(depth_below(image, top), -depth_below(image, bottom))
    cover = np.clip(inside / softness + 0.5, 0, 1)
    cover *= np.clip((bottom - top) / 2, 0, 1).astype(np.float32)[:, None]
    # Dark matter shows the device's own noise, and bright matter the tissue's speckle.
    brightness = np.clip((value - canvas.floor) / 0.4, 0, 1)
    speckle = _speckle_of(image) * rng.uniform(0.6, 1.3) * mottle(image.shape, (0.2, 0.6), rng)
    noise = (1 - 0.6 * brightness) * (canvas.vitreous - canvas.floor) + brightness * speckle
    image += cover * (np.maximum(value + noise, 0.01) - image)
    canvas.fluid[cover > 0.5] = answer


def fade(canvas: Canvas, top: np.ndarray, factor: np.ndarray) -> None:
    """Scale the signal below a curve by a factor per column. What fades gives way to noise."""
    lost = np.clip(depth_below(canvas.image, top) / 3 + 0.5, 0, 1)
    lost *= 1 - factor.astype(np.float32)[:, None]
    canvas.image += lost * (np.where(lost > 0, canvas.vitreous, canvas.floor) - canvas.image)


def shadow(image: np.ndarray, top: np.ndarray, factor: np.ndarray) -> None:
    """Scale all below a curve by a factor per column."""
    reached = np.clip(depth_below(image, top) / 3 + 0.5, 0, 1)
    image *= 1 + reached * (factor.astype(np.float32)[:, None] - 1)


def line(image: np.ndarray, curve: np.ndarray, width: float, brightness: np.ndarray) -> None:
    """Add a thin line with a brightness per column."""
    profile = np.maximum(1 - (depth_below(image, curve) / (2 * width)) ** 2, 0) ** 2
    image += profile * brightness.astype(np.float32)[:, None]


def spot(image: np.ndarray, column: float, row: float, size: np.ndarray, value: float) -> None:
    """Draw an oval with the half-axes ``size``."""
    across = np.abs(np.arange(len(image), dtype=np.float32) - column)[:, None] / size[0]
    near = across[:, 0] < 1.3
    down = np.abs(np.arange(image.shape[1], dtype=np.float32) - row) / size[1]
    image[near] += np.clip(2.2 - 1.7 * np.hypot(across[near], down), 0, 1) * (value - image[near])


def cysts(canvas: Canvas, top: np.ndarray, bottom: np.ndarray, rng: Generator) -> None:
    """Fill the thick part of a layer with dark ovals, leaving pillars of tissue between them."""
    image, columns, depth = canvas.image, len(top), bottom - top
    down = depth_below(image, (top + bottom) / 2) / np.maximum(depth / 2 - 1.5, 0.5)[:, None]
    down = np.abs(down).astype(np.float32)
    across = np.full(columns, 2.0, np.float32)
    column = rng.uniform(-5, 0)
    while column < columns:
        height = depth[int(np.clip(column + 3, 0, columns - 1))]
        radius = max(height * rng.uniform(0.05, 0.25), 1.5)
        if height > depth.min() + 5:
            np.minimum(across, np.abs(np.arange(columns) - column - radius) / radius, out=across)
        column += 2 * radius + rng.uniform(0.3, 3)
    grain = rng.standard_normal(image.shape, np.float32)
    image += np.clip(4 - 4 * down, 0, 1) * (depth > 20)[:, None] * grain * 0.1 * image
    fluid = np.clip(5 - 5 * (across[:, None] ** 3 + down * down * down), 0, 1)
    image += fluid * (rng.uniform(0.06, 0.28) * (1 + 0.2 * grain) - image)
    canvas.fluid[fluid > 0.5] = IN_CYST


def new_speckle(image: np.ndarray, top: np.ndarray, bottom: np.ndarray, rng: Generator) -> None:
    """Replace the streaks into which stretching has smeared a layer's speckle."""
    inside = (depth_below(image, top) > 2) & (depth_below(image, bottom) < -2)
    grain = 1 + rng.uniform(0.04, 0.13) * mottle(image.shape, (0.3, 0.8), rng)
    image[inside] = (grain * (image + uniform_filter1d(image, 3, axis=0)) / 2)[inside]


def streaks(columns: int, rng: Generator) -> np.ndarray:
    """A factor per column, for light that gets through unevenly."""
    return np.asarray(np.exp(rng.uniform(0, 0.15) * smooth_noise(rng, 1, columns, 1.5)[0]))


def _speckle_of(image: np.ndarray) -> float:
    """The standard deviation of the noise, from the differences between columns."""
    steps = np.abs(image[1::6, ::2] - image[:-1:6, ::2])
    return float(steps[steps > 0].mean() * 0.75) if steps.any() else 0.0
