"""Align two rasters or radial scans by their landmarks.

scikit-image's cross-correlation searches all shifts at a few angles. Newton's method
then refines the best one, and each tile of the fundus counts by how well the visits agree there.
How far the tiles pull in different directions gives the doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fftn, next_fast_len
from scipy.ndimage import uniform_filter1d
from skimage.registration import phase_cross_correlation

from octlayers.analysis.change import landmarks
from octlayers.analysis.change.alignment import Alignment, turn
from octlayers.analysis.change.visit import Visit
from octlayers.analysis.en_face import upright_maps
from octlayers.analysis.fovea import middle_um

_PIXEL_UM = 60.0
_FINEST_UM = 70.0
_BLUR_PER_GAP, _MOST_BLUR_UM = 0.35, 200.0
# Finer detail tells eyes apart better, but would pull two scans' B-scans onto each other.
COARSE = 2.0
_SEARCH_DEGREES = (0.0, -5.0, 5.0)
_MARGIN_UM = 1500.0  # blank round the charts, since the correlation wraps round
_PIT_UM = 600.0  # within this of the fovea, all eyes are too much alike for it to count
# Different eyes agree more in coarse detail, and in a small area. For these blurs, the agreements
# lie between those that the training eyes reach with each other and with themselves.
_LEAST_AGREEMENT = (70.0, 170.0), (0.22, 0.3)
_ENOUGH_UM2 = 30e6
_OVERCONFIDENCE = 3.0  # sparse training rasters are this much further off than their tiles say
_TILE_UM = 900.0
_ROUNDS, _SETTLED = 12, np.array([0.5, 0.5, 0.01])
_LONGEST_STEP = np.array([80.0, 80.0, 1.5])
_PRIOR = np.array([1000.0, 1000.0, 4.0])  # how far an alignment may be off without any landmarks


@dataclass(frozen=True, eq=False)
class Chart:
    """A visit's landmarks on square pixels, with rows that run towards superior.

    ``planes`` is (rows, columns, pictures), and ``origin_um`` the place of its first pixel.
    """

    planes: np.ndarray
    known: np.ndarray
    origin_um: np.ndarray
    pixel_um: float
    middle_um: np.ndarray
    blur_um: float

    @classmethod
    def of(cls, visit: Visit, blur_um: np.ndarray) -> Chart:
        """With no detail that is finer than ``blur_um``, along x and y."""
        pictures, width = landmarks.pictures(visit), round(_PIXEL_UM / visit.geometry.lateral_um)
        means = uniform_filter1d(np.nan_to_num(pictures), width | 1, axis=2)
        shares = uniform_filter1d(np.isfinite(pictures[0]) * np.float32(1), width | 1, axis=1)
        smooth = np.where(np.isfinite(pictures), means / np.maximum(shares, 1e-3), np.nan)
        maps = upright_maps(visit.geometry, list(smooth), _PIXEL_UM)
        pixel, origin = maps[0].pixel_um, np.array([maps[0].x_um[0], maps[0].y_um[-1]])
        values = np.array([one.values[::-1] for one in maps], np.float32)
        planes, known = landmarks.detail(values, blur_um[::-1] / pixel)
        planes = np.ascontiguousarray(np.moveaxis(planes, 0, 2))
        return cls(planes, known, origin, pixel, middle_um(visit.geometry), float(blur_um.max()))

    def places_um(self) -> np.ndarray:
        """(rows, columns, 2): the x and y of each pixel."""
        return (
            np.moveaxis(np.indices(self.known.shape)[::-1], 0, 2) * self.pixel_um + self.origin_um
        )

    def with_slopes(self) -> Chart:
        """With each picture's slope per µm along x, and then along y, as further pictures."""
        padded = np.pad(self.planes, ((1, 1), (1, 1), (0, 0)))
        slopes = padded[1:-1, 2:] - padded[1:-1, :-2], padded[2:, 1:-1] - padded[:-2, 1:-1]
        planes = [self.planes, *(slope / np.float32(2 * self.pixel_um) for slope in slopes)]
        return replace(self, planes=np.concatenate(planes, axis=2))

    def at(self, places_um: np.ndarray) -> np.ndarray:
        """(..., pictures) at (..., 2) places, and 0 outside."""
        rows, columns, count = self.planes.shape
        x, y = np.moveaxis((places_um - self.origin_um) / self.pixel_um, -1, 0)
        inside = (x >= 0) & (x < columns - 1) & (y >= 0) & (y < rows - 1)
        first = np.where(inside, y.astype(int) * columns + x.astype(int), 0)
        flat, values = self.planes.reshape(-1, count), np.zeros((*x.shape, count), np.float32)
        for up, right in np.ndindex(2, 2):
            share = np.abs((1 - up - y % 1) * (1 - right - x % 1)) * inside
            corner = flat.take(first + up * columns + right, axis=0, mode="clip")
            values += corner * share.astype(np.float32)[..., None]
        return values


def charts(before: Visit, after: Visit, coarseness: float = 1.0) -> tuple[Chart, Chart]:
    """Both visits' landmarks, with only the detail that both can show, or only coarser."""
    blur = np.full(2, _FINEST_UM)
    for visit in (before, after):
        across = np.abs(visit.geometry.across) if visit.geometry.layout == "raster" else 1
        blur = np.maximum(
            blur, coarseness * min(_BLUR_PER_GAP * visit.gap_um, _MOST_BLUR_UM) * across
        )
    return Chart.of(before, blur), Chart.of(after, blur)


def search(
    first: Chart,
    second: Chart,
    degrees: Sequence[float] = _SEARCH_DEGREES,
    mirror: np.ndarray | None = None,
) -> Alignment:
    """The best alignment to within a pixel or two, with its correlation as its ``agreement``.

    ``mirror`` is a (2, 2) matrix that is first applied to the second chart, about its middle.
    """
    step = 2 * first.pixel_um
    extent = max(max(one.known.shape) * one.pixel_um for one in (first, second)) + _MARGIN_UM
    size = next_fast_len(round(extent / step))
    offsets = (np.moveaxis(np.indices((size, size))[::-1], 0, 2) - size // 2) * step
    ours, found = fftn(first.at(offsets + first.middle_um)), []
    for angle in degrees:
        matrix = turn(angle) if mirror is None else mirror.T @ turn(angle)
        theirs = fftn(second.at(offsets @ matrix.T + second.middle_um))
        pixels, error = np.zeros(3), 1.0
        if ours.any() and theirs.any():
            pixels, error, _ = phase_cross_correlation(
                theirs, ours, space="fourier", normalization=None
            )
        # The pictures are a third axis, and a shift along that matched one layer with another.
        correlation = 0.0 if pixels[2] else float(np.sqrt(max(1 - error**2, 0)))
        shift = second.middle_um - first.middle_um + turn(angle) @ pixels[1::-1] * step
        found.append(Alignment(first.middle_um, shift, angle, agreement=correlation))
    return max(found, key=lambda one: one.agreement)


def refine(first: Chart, second: Chart, start: Alignment) -> Alignment:
    """The nearest alignment at which no picture's detail is ahead in either visit."""
    pixels = first.known & (np.indices(first.known.shape).sum(axis=0) % 2 == 0)
    places = first.places_um()[pixels]
    tiles = np.unique((places // _TILE_UM) @ [1, 1e4], return_inverse=True)[1]
    order = np.argsort(tiles, kind="stable")
    places, starts = places[order], np.flatnonzero(np.diff(tiles[order], prepend=-1))
    ours, *our_slopes = np.split(first.with_slopes().planes[pixels][order], 3, axis=1)
    sloped, alignment = second.with_slopes(), start
    x, y = np.radians(places - start.pivot_um).T.astype(np.float32)[..., None]

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts, axis=-2)

    def by_parameter(along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        return np.array([along_x, along_y, x * along_y - y * along_x])

    our_moves = by_parameter(*our_slopes)
    for _ in range(_ROUNDS):
        theirs, along_x, along_y = np.split(sloped.at(alignment.forth(places)), 3, axis=1)
        (cosine, _), (sine, _) = matrix = turn(alignment.rotation_deg).astype(np.float32)
        moves = by_parameter(cosine * along_x + sine * along_y, cosine * along_y - sine * along_x)
        weights = _weights(summed(ours * theirs), summed(ours**2 + theirs**2) / 2)
        pulls = (summed(ours * moves - theirs * our_moves) * weights).sum(axis=2) / 2
        weighted = our_moves * np.repeat(weights, np.diff(starts, append=len(places)), axis=0)
        stiffness = weighted.reshape(3, -1) @ moves.reshape(3, -1).T
        yields = _inverse((stiffness + stiffness.T) / 2)
        step = yields @ pulls.sum(axis=1)
        step /= max(np.abs(step / _LONGEST_STEP).max(), 1)
        alignment = alignment.nudged(np.r_[matrix @ step[:2], step[2]])
        if (np.abs(step) < _SETTLED).all():
            break
    scatter = yields @ (pulls @ pulls.T) @ yields + yields @ np.diag(_PRIOR**-2) @ yields
    doubts = _OVERCONFIDENCE * np.linalg.cholesky(scatter + np.diag(_SETTLED**2)).T
    return replace(alignment, doubts=doubts)


def judged(first: Chart, second: Chart, alignment: Alignment, fovea_um: np.ndarray) -> Alignment:
    """With its agreement, which leaves out what is alike in all eyes: the rings round the fovea."""
    places = first.places_um()[first.known]
    ours, theirs = first.planes[first.known], second.at(alignment.forth(places))
    away = np.linalg.norm(places - fovea_um, axis=1)
    counted = (away > _PIT_UM) & theirs.any(axis=1)
    rings = np.unique(away[counted] // first.pixel_um, return_inverse=True)[1]

    def own(planes: np.ndarray) -> np.ndarray:
        values = planes[counted].T
        means = np.array([np.bincount(rings, one) for one in values]) / np.bincount(rings)
        return np.asarray(values - means[:, rings])

    smallness = np.sqrt(_ENOUGH_UM2 / first.pixel_um**2 / max(counted.sum(), 1))
    least = np.interp(first.blur_um, *_LEAST_AGREEMENT) * np.clip(smallness, 1, 2)
    agreement = landmarks.agreement(own(ours), own(theirs))
    return replace(alignment, agreement=agreement, least_agreement=float(least))


def _weights(shared: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """(tiles, pictures): from how well each picture agrees in a tile, and in all of them."""
    local, overall = shared / (energy + 1e-6), shared.sum(axis=0) / (energy.sum(axis=0) + 1e-6)
    correlation = np.clip((local + overall) / 2, 0, 0.9)
    return np.asarray(correlation / (1 - correlation**2))


def _inverse(stiffness: np.ndarray) -> np.ndarray:
    """With the prior added. Far from a match the stiffness can be negative, which counts as 0."""
    sizes, axes = np.linalg.eigh(stiffness * np.outer(_PRIOR, _PRIOR))
    return np.asarray((axes / (np.maximum(sizes, 0) + 1)) @ axes.T * np.outer(_PRIOR, _PRIOR))
