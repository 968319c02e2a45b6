"""Labelled shapes, aligned on the fovea, and the random variations that stand for other eyes.

A handful of eyes spans too little: a prior fitted to them alone makes the result worse.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from numpy.random import Generator

from octlayers.analysis.fovea import bscan_positions, find_fovea
from octlayers.core.boundaries import GCL_AND_IPL, RNFL, layer_indices, middle_layer_indices
from octlayers.core.labels import LabelledScan
from octlayers.model.band import Frame
from octlayers.model.shape import interpolate, node_fractions
from octlayers.training.augment.anatomy import Anatomy
from octlayers.training.augment.grafts import graft_lesions
from octlayers.training.curves import resample, smooth_noise
from octlayers.training.labelled_bands import LabelledBand

_LESION_ROWS = 90  # the most that a graft adds


@dataclass(frozen=True)
class ShapeExample:
    """One B-scan's heights (points, boundaries) at even steps from ``start_um`` to ``end_um``.

    If the eye's fovea was found, places count from it towards the disc, and ``along_um`` is
    the B-scan's distance from it. Otherwise they count from the middle, and that is NaN.
    """

    heights: np.ndarray
    start_um: float
    end_um: float
    along_um: float
    eye: str
    healthy: bool
    circle: bool
    labelled: LabelledBand

    @property
    def anchored(self) -> bool:
        return bool(np.isfinite(self.along_um))

    def at(self, places_um: np.ndarray, beyond: str = "hold") -> np.ndarray:
        """Heights at any places. Beyond the ends they "hold", "mirror" or "wrap"."""
        share = (places_um - self.start_um) / (self.end_um - self.start_um)
        if beyond == "mirror":
            share = 1 - np.abs(share % 2 - 1)
        share = share % 1 if beyond == "wrap" else np.clip(share, 0, 1)
        return interpolate(self.heights, share * (len(self.heights) - 1))


def shape_examples(example: LabelledScan, bands: Sequence[LabelledBand]) -> list[ShapeExample]:
    """The shape of each of a scan's labelled bands."""
    scan = example.scan
    layers = SimpleNamespace(
        **vars(scan), names=example.names, boundaries=example.boundaries, rows=scan.data.shape[1]
    )
    fovea, positions = find_fovea(layers), bscan_positions(layers)
    shapes = []
    for labelled in bands:
        known = np.flatnonzero(np.isfinite(labelled.heights[0]).any(axis=0))
        span = slice(known[0], known[-1] + 1) if np.ptp(known) > 0 else slice(None)
        middle = (fovea.column + 0.5) / scan.data.shape[2] if fovea else 0.5
        places = (node_fractions(len(labelled.usable))[span] - middle) * labelled.band.width_um
        heights, along = labelled.course.T[span], np.nan
        if fovea:
            heights, places = heights[:: fovea.nasal_side], (places * fovea.nasal_side)
            along = positions[labelled.bscan] - np.interp(
                fovea.bscan, range(len(positions)), positions
            )
            along = along if scan.pattern == "raster" else 0.0
        ends = float(places.min()), float(places.max())
        circle = scan.pattern == "circle"
        shapes.append(
            ShapeExample(heights, *ends, along, example.eye, example.healthy, circle, labelled)
        )
    return shapes


def vary(heights: np.ndarray, step_um: float, amount: float, rng: Generator) -> np.ndarray:
    """Scale the layers of (points, boundaries) heights, overall and locally, by ``amount``."""
    points, count = heights.shape
    factors = rng.normal(0, 0.06) + rng.normal(0, 0.1, (count - 1, 1))
    factors = factors + 0.08 * smooth_noise(rng, count - 1, points, 1200 / step_um)
    factors += 0.04 * smooth_noise(rng, count - 1, points, 400 / step_um)
    thickness = np.diff(heights, axis=1) * np.exp(amount * factors.T)
    varied = np.hstack([np.zeros((points, 1)), np.cumsum(thickness, axis=1)])
    return np.asarray(varied + heights[:, -1:] - varied[:, -1:])


def swell(heights: np.ndarray, places_um: np.ndarray, rng: Generator) -> np.ndarray:
    """Thicken a few layers locally, as cysts and drusen do. This gives a prior local modes."""
    swollen = heights.copy()
    for _ in range(3):
        distance = (places_um - rng.choice(places_um)) / rng.uniform(80, 500)
        bump = rng.exponential(15) * np.exp(-0.5 * distance**2)
        swollen[:, : rng.integers(heights.shape[1]) + 1] -= bump[:, None]
    return swollen


def with_lesions(
    heights: np.ndarray, names: Sequence[str], step_um: float, rng: Generator
) -> np.ndarray:
    """The (points, boundaries) heights with a disease grafted on, as the network learns them."""
    columns = round(len(heights) * step_um / Frame().lateral_um)
    anatomy = Anatomy.of(tuple(names), resample(np.diff(heights, axis=1).T, columns))
    graft_lesions(anatomy, _LESION_ROWS, rng)
    return np.asarray(resample(anatomy.rows(), len(heights)).T + heights[:, -1:])


def bend(points: int, step_um: float, rng: Generator) -> np.ndarray:
    """A random shift, tilt and curvature, as a column (points, 1) to add to heights."""
    across = (np.arange(points) - points / 2) * step_um / 3000
    curve = rng.normal(0, 12) + rng.normal(0, 4) * across + rng.normal(0, 3) * across**2
    curve += 3 * smooth_noise(rng, 1, points, 1300 / step_um)[0]
    return np.asarray(curve + 0.7 * smooth_noise(rng, 1, points, 400 / step_um)[0])[:, None]


def as_circle(
    heights: np.ndarray, names: Sequence[str], axial_um: float, rng: Generator
) -> np.ndarray:
    """Recast a macular stretch as a circle round the disc, from the temporal side.

    It gets a nerve fibre layer of about 100 µm with a superior and an inferior hump, and
    thinner layers beneath.
    """
    turn = node_fractions(len(heights))
    fibres = rng.uniform(35, 75) + 8 * smooth_noise(rng, 1, len(turn), len(turn) / 40)[0]
    for middle in (0.21, 0.31, 0.68, 0.8):
        distance = (turn - rng.normal(middle, 0.03)) / rng.uniform(0.03, 0.08)
        fibres += rng.uniform(10, 100) * np.exp(-0.5 * distance**2)
    thickness = np.diff(heights, axis=1)
    thickness = 0.3 * thickness + 0.7 * thickness.mean(axis=0)
    thickness[:, layer_indices(names, RNFL)] = fibres[:, None] / axial_um
    thickness[:, layer_indices(names, GCL_AND_IPL)] *= rng.uniform(0.55, 0.95)
    thickness[:, middle_layer_indices(names)] *= rng.uniform(0.75, 1)
    circle = np.hstack([np.zeros((len(turn), 1)), np.cumsum(thickness, axis=1)])
    return np.asarray(circle - circle[:, -1:] * rng.uniform(0.5, 1) + heights[:, -1].mean() - 15)
