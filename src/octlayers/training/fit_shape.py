"""Fit shape priors, healthy norms and the joint prior by probabilistic PCA."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from sklearn.cluster import KMeans
from sklearn.utils.extmath import randomized_svd

from octlayers.core.boundaries import RNFL, layer_names
from octlayers.model.shape import Shape, ShapePrior, VolumePrior, interpolate, node_fractions
from octlayers.training.shape_examples import (
    ShapeExample,
    as_circle,
    bend,
    swell,
    vary,
    with_lesions,
)

_WIDTH_UM, _POINTS = 10_000.0, 126
_GRID = np.linspace(-_WIDTH_UM / 2, _WIDTH_UM / 2, _POINTS)
_STEP_UM = _WIDTH_UM / (_POINTS - 1)
_LEAST_SAMPLES = 600
_NORM_MODES, _REGION_MODES, _BROAD_MODES, _LOCAL_MODES = 24, 48, 80, 160
_LESION_MODES = 200
_MOST_REGIONS, _LEAST_PER_REGION = 4, 8
_LEAST_NOISE = 0.1
_NORM_VARIATION = 0.8

Draw = Callable[[ShapeExample], np.ndarray]


def fit_ppca(samples: np.ndarray, modes: int) -> Shape:
    """Maximum-likelihood PPCA of (samples, points, boundaries)."""
    mean = samples.mean(axis=0)
    centred = (samples - mean).reshape(len(samples), -1) / np.sqrt(len(samples))
    modes = min(modes, min(centred.shape) - 1)
    _, values, directions = randomized_svd(centred, modes, n_iter=3, random_state=0)
    noise = max(((centred**2).sum() - (values**2).sum()) / (centred.shape[1] - modes), 1e-6)
    scaled = directions.T * np.sqrt(np.maximum(values**2 - noise, 0))
    return Shape(mean, scaled.reshape(*mean.shape, modes), float(noise))


def regions_of(shapes: Sequence[ShapeExample]) -> list[list[ShapeExample]]:
    """Group healthy B-scans by their layers' profile about the fovea, nearest to it first."""
    anchored = [one for one in shapes if one.healthy and one.anchored]
    count = min(len(anchored) // _LEAST_PER_REGION, _MOST_REGIONS)
    if count < 2:
        return []
    places = np.linspace(-2000, 2000, 21)
    profiles = np.array([np.diff(one.at(places), axis=1).ravel() for one in anchored])
    count = min(count, len(np.unique(profiles, axis=0)))
    labels = KMeans(count, n_init=10, random_state=0).fit_predict(profiles)
    groups = [[anchored[index] for index in np.flatnonzero(labels == k)] for k in np.unique(labels)]
    return sorted(groups, key=lambda group: np.mean([abs(one.along_um) for one in group]))


def fit_priors(
    shapes: Sequence[ShapeExample],
    regions: Sequence[Sequence[ShapeExample]],
    names: Sequence[str],
    axial_um: float,
    rng: Generator,
) -> tuple[ShapePrior, ...]:
    """A broad prior for lines anywhere, narrower healthy ones, and one for circles."""
    lines = [one for one in shapes if not one.circle]
    healthy = [one for one in lines if one.healthy]

    def bent(draw: Draw) -> Draw:
        return lambda one: draw(one) + bend(_POINTS, _STEP_UM, rng)

    def prior(
        name: str, anchor: str, pool: Sequence[ShapeExample], draw: Draw, modes: int
    ) -> ShapePrior:
        return ShapePrior(name, anchor, _fit_held_out(pool, bent(draw), modes, rng), _WIDTH_UM)

    def swollen(one: ShapeExample) -> np.ndarray:
        return swell(_anywhere(1.5, rng)(one), _GRID, rng)

    priors = []
    if len(healthy) < len(lines):
        priors.append(prior("any line", "anywhere", lines, swollen, _LOCAL_MODES))
    if healthy:
        priors.append(prior("healthy line", "anywhere", healthy, _anywhere(1.3, rng), _BROAD_MODES))
    for number, region in enumerate(regions):
        pool = _with_neighbours(region, regions)
        priors.append(prior(f"region {number + 1}", "fovea", pool, _centred(1, rng), _REGION_MODES))
    if circles := _circles(shapes, names, axial_um, 1.2, rng):
        circle = prior("circle", "circle", *circles, _BROAD_MODES)
        # Made-up circles are smoother than real ones, so they borrow the lines' σ².
        noise = max(one.shape.noise for one in (circle, *priors[-1:]))
        priors.append(replace(circle, shape=replace(circle.shape, noise=noise)))
    return tuple(priors)


def fit_lesion_prior(
    shapes: Sequence[ShapeExample], names: Sequence[str], rng: Generator
) -> tuple[ShapePrior, ...]:
    """The broadest prior, over real and grafted lesions, or none if there are only circles.

    The layers rise in it by many local modes, and BM hardly by any. So BM runs on smoothly
    where the image says nothing of it.
    """
    lines = [one for one in shapes if not one.circle]
    anywhere = _anywhere(1.5, rng)

    def draw(one: ShapeExample) -> np.ndarray:
        heights = anywhere(one)
        if one.healthy or rng.random() < 0.5:
            heights = with_lesions(heights, names, _STEP_UM, rng)
        return heights + bend(_POINTS, _STEP_UM, rng)

    if not lines:
        return ()
    shape = _fit_held_out(lines, draw, _LESION_MODES, rng)
    return (ShapePrior("line with lesions", "anywhere", shape, _WIDTH_UM),)


def fit_norms(
    shapes: Sequence[ShapeExample],
    regions: Sequence[Sequence[ShapeExample]],
    names: Sequence[str],
    axial_um: float,
    rng: Generator,
) -> tuple[ShapePrior, ...]:
    """Priors over healthy layers' thicknesses, varied less than those that guide inference."""
    if len(names) < 2:
        return ()
    healthy = [one for one in shapes if one.healthy]
    draw = _centred(_NORM_VARIATION, rng)
    norms = [_norm("fovea", _with_neighbours(region, regions), draw, rng) for region in regions]
    if not regions and (lines := [one for one in healthy if not one.circle]):
        norms.append(_norm("anywhere", lines, _anywhere(_NORM_VARIATION, rng), rng))
    if circles := _circles(healthy, names, axial_um, _NORM_VARIATION, rng):
        norms.append(_norm("circle", *circles, rng))
    return tuple(norms)


def fit_further_norms(shapes: Sequence[ShapeExample], rng: Generator) -> tuple[ShapePrior, ...]:
    """Norms for another group of healthy eyes: one for its lone lines, and its rasters' regions."""
    anchored = [one for one in shapes if one.anchored]
    lone = [one for one in anchored if one.labelled.example.scan.pattern != "raster"]
    regions = regions_of([one for one in anchored if one.labelled.example.scan.pattern == "raster"])
    pools = [lone, *(_with_neighbours(region, regions) for region in regions)]
    draw = _centred(_NORM_VARIATION, rng)
    return tuple(_norm("fovea", one, draw, rng) for one in pools if len(one) >= _LEAST_PER_REGION)


def fit_volume_prior(shapes: Sequence[ShapeExample], rng: Generator) -> VolumePrior | None:
    """A joint prior over rasters, from eyes with five or more labelled B-scans about the fovea."""
    lines, points, height_um = 21, 42, 7000.0
    eyes: dict[str, dict[float, ShapeExample]] = {}
    for one in shapes:
        if one.anchored:
            eyes.setdefault(one.eye, {})[one.along_um] = one
    stacks = [[eye[along] for along in sorted(eye)] for eye in eyes.values() if len(eye) >= 5]
    if not stacks:
        return None
    grid, step = np.linspace(-_WIDTH_UM / 2, _WIDTH_UM / 2, points, retstep=True)
    along = np.linspace(-height_um / 2, height_um / 2, lines)

    def draw(stack: list[ShapeExample]) -> np.ndarray:
        across = grid * np.exp(rng.normal(0, 0.1)) + rng.normal(0, 80)
        places = along * np.exp(rng.normal(0, 0.2)) * rng.choice([-1, 1]) + rng.normal(0, 80)
        index = np.interp(places, [one.along_um for one in stack], np.arange(len(stack)))
        seed, shifts = rng.integers(2**32), np.stack([bend(points, step, rng) for _ in range(3)])
        heights = [vary(one.at(across), step, 1, np.random.default_rng(seed)) for one in stack]
        volume = interpolate(np.stack(heights), index)
        return np.vstack(list(volume + interpolate(shifts, np.linspace(0, 2, lines))))

    samples = np.stack([draw(stacks[index % len(stacks)]) for index in range(300)])
    shape = fit_ppca(samples, 32)
    # Each B-scan is flattened on its own, and the eyes are few: both add to the residual.
    return VolumePrior(replace(shape, noise=4 * shape.noise + 1), lines, _WIDTH_UM, height_um)


def _norm(anchor: str, pool: Sequence[ShapeExample], draw: Draw, rng: Generator) -> ShapePrior:
    def thickness(one: ShapeExample) -> np.ndarray:
        return np.asarray(gaussian_filter1d(np.diff(draw(one), axis=1), 0.8, axis=0))

    return ShapePrior("norm", anchor, _fit_held_out(pool, thickness, _NORM_MODES, rng), _WIDTH_UM)


def _anywhere(amount: float, rng: Generator) -> Draw:
    def draw(one: ShapeExample) -> np.ndarray:
        stretch = np.exp(rng.normal(0, 0.15)) * rng.choice([-1, 1])
        heights = one.at(_GRID * stretch + rng.uniform(-6000, 6000), "mirror")
        return vary(heights, _STEP_UM, amount, rng)

    return draw


def _centred(amount: float, rng: Generator) -> Draw:
    def draw(one: ShapeExample) -> np.ndarray:
        places = _GRID * np.exp(rng.normal(0, 0.1)) + rng.normal(0, 80)
        return vary(one.at(places), _STEP_UM, amount, rng)

    return draw


def _circles(
    shapes: Sequence[ShapeExample],
    names: Sequence[str],
    axial_um: float,
    amount: float,
    rng: Generator,
) -> tuple[list[ShapeExample], Draw] | None:
    """Labelled circles if there are any, or else ones made up from a human macula's shapes."""

    def turned(one: ShapeExample) -> np.ndarray:
        turn = node_fractions(_POINTS) + rng.normal(0, 0.015)
        heights = one.at(one.start_um + turn * (one.end_um - one.start_um), "wrap")
        return vary(heights, _STEP_UM, amount, rng)

    if circles := [one for one in shapes if one.circle]:
        return circles, turned
    healthy = [one for one in shapes if one.healthy]
    if not healthy or RNFL not in layer_names(names):
        return None
    line = _anywhere(amount, rng)
    return healthy, lambda one: as_circle(line(one), names, axial_um, rng)


def _with_neighbours(
    region: Sequence[ShapeExample], regions: Sequence[Sequence[ShapeExample]]
) -> list[ShapeExample]:
    """The region's shapes, and at a third of their weight those of the regions beside it."""
    index = next(number for number, own in enumerate(regions) if own is region)
    return [
        *region,
        *region,
        *(one for near in regions[max(index - 1, 0) : index + 2] for one in near),
    ]


def _fit_held_out(pool: Sequence[ShapeExample], draw: Draw, modes: int, rng: Generator) -> Shape:
    """Fit to variations of the pool, with σ² taken from eyes that the modes have not seen.

    σ² sets how far the image may pull, and on the training eyes it comes out too small.
    """
    chosen = [pool[index] for index in rng.integers(len(pool), size=max(_LEAST_SAMPLES, 6 * modes))]
    samples = np.stack([draw(one) for one in chosen])
    shape = fit_ppca(samples, modes)
    eyes = sorted({one.eye for one in chosen})
    unseen = np.array([eyes.index(one.eye) % 3 == 1 for one in chosen])
    noise = 2 * shape.noise
    if 0 < unseen.sum() < len(chosen) - 2 * modes:
        rest = fit_ppca(samples[~unseen], modes)
        basis = np.linalg.qr(rest.modes.reshape(rest.mean.size, -1))[0]
        residual = (samples[unseen] - rest.mean).reshape(unseen.sum(), -1)
        noise = float(np.mean((residual - residual @ basis @ basis.T) ** 2))
    return replace(shape, noise=max(noise, shape.noise, _LEAST_NOISE))
