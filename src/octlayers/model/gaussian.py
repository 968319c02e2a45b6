"""The paper's appearance model: a Gaussian per class over projected patches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from octlayers.compute.backend import Backend
from octlayers.model.appearance import Evidence, Settings, batched
from octlayers.model.band import Band

MAX_FEATURES = 64  # as in kernels.cu
_LEAST_CONTRAST = 0.2
_POOR_FIT = 2.0  # nats per boundary in the data term
_NO_FIT = 3.6  # between the worst training B-scans with oedema and everyday pictures
_LAYER_RANGE = 8.0  # nats that one pixel's layer term may count


@dataclass(frozen=True, eq=False)
class GaussianAppearance:
    """Classes are the layers from top to bottom, then the boundaries between them.

    Attributes
    ----------
    projection : (regions, size * size, features) array
        Patch PCA. Patches run down each column in turn and have lost their own mean.
    patch_mean : (regions, size * size) array
    class_means : (regions, classes, components, features) array
    precisions : (regions, classes, components, features, features) array
    shares : (regions, classes, components) array
        The components' weights. The paper has one component; a few more let a class have
        several looks, such as the edge of a thin and of a thick nerve fibre layer.
    """

    projection: np.ndarray
    patch_mean: np.ndarray
    class_means: np.ndarray
    precisions: np.ndarray
    shares: np.ndarray

    def __post_init__(self) -> None:
        regions, pixels, features = self.projection.shape
        _, classes, components = self.shares.shape
        shapes = (self.patch_mean.shape, self.class_means.shape, self.precisions.shape)
        means = (regions, classes, components, features)
        if shapes != ((regions, pixels), means, (*means, features)) or classes % 2 == 0:
            raise ValueError("the appearance arrays do not fit each other")
        if isqrt(pixels) ** 2 != pixels or pixels % 2 == 0 or features > MAX_FEATURES:
            raise ValueError("the patches are not odd squares, or have too many features")

    @property
    def regions(self) -> int:
        return len(self.projection)

    @property
    def boundaries(self) -> int:
        return int(self.class_means.shape[1] // 2)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def evidence(
        self, bands: Sequence[Band], regions: Sequence[int], settings: Settings, backend: Backend
    ) -> Evidence:
        xp, margin = backend.xp, isqrt(self.projection.shape[1]) // 2
        rows, nodes = max(band.image.shape[1] for band in bands), len(bands[0].nodes)
        width, columns = len(bands[0].image), bands[0].patches[:, 0]
        usable = np.stack([_has_contrast(band.image[columns]) for band in bands])
        # Patches that touch a gap would give confident nonsense, so they say nothing.
        reach = 2 * round(margin * nodes / width) + 1
        silent = minimum_filter1d(usable, reach, axis=1) == 0
        terms = {}
        for region in set(regions):
            members = [index for index, own in enumerate(regions) if own == region]
            padded = np.zeros((len(members), width + 2 * margin, rows + 2 * margin), np.float32)
            for target, index in zip(padded, members, strict=True):
                image = pad(bands[index].image, margin)
                target[:, : image.shape[1]] = image
            scores = xp.empty((len(members), 2 * self.boundaries + 1, nodes, rows), np.float32)
            spans = np.stack([bands[index].patches for index in members]).astype(np.int64, "C")
            inputs = map(xp.asarray, (padded, spans, *self._kernel_weights[region]))
            image, places, filters, quadratic = inputs
            backend.class_scores(image, places, filters, quadratic, settings.discriminative, scores)
            for place, index in enumerate(members):
                height = bands[index].image.shape[1]
                terms[index] = _terms(scores[place, :, :, :height], settings, xp)
                terms[index][:, xp.asarray(np.flatnonzero(silent[index]))] = 0
        return Evidence(batched([terms[index] for index in range(len(bands))], xp), usable)

    def fitness(self, usable: np.ndarray, data_term: np.ndarray) -> float:
        fits = data_term.mean(axis=1) < _POOR_FIT
        return float(np.mean(fits * usable))

    def declines(self, usable: np.ndarray, data_term: np.ndarray, settings: Settings) -> bool:
        """Patches see only contrast, which any picture has. But boundaries fit no other picture."""
        misfit = data_term[usable > 0.5].mean(axis=1)
        return bool(settings.is_posterior and misfit.size and np.median(misfit) > _NO_FIT)

    @cached_property
    def _kernel_weights(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Per region, the two matrices of ``patches.class_scores``."""
        matrices = []
        for projection, patch_mean, *classes in zip(*self.arrays().values(), strict=True):
            means, precisions, shares = (np.concatenate(array) for array in classes)
            filters = np.vstack([projection - projection.mean(axis=0), -patch_mean @ projection]).T
            count = len(filters)
            lift = np.concatenate(
                [np.tile(np.eye(count), (len(means), 1, 1)), -means[..., None]], 2
            )
            forms = -0.5 * lift.swapaxes(1, 2) @ precisions @ lift
            forms[:, -1, -1] += 0.5 * np.linalg.slogdet(precisions / (2 * np.pi))[1] + np.log(
                shares
            )
            one, two = np.triu_indices(count + 1)
            quadratic = forms[:, one, two] * np.where(one == two, 1, 2)
            matrices.append((filters.astype(np.float32, "C"), quadratic.astype(np.float32, "C")))
        return matrices


def pad(image: np.ndarray, margin: int) -> np.ndarray:
    """Repeat the outer rows and columns in the same order, as the authors' program does."""
    image = np.vstack([image[:margin], image, image[-margin:]])
    return np.hstack([image[:, :margin], image, image[:, -margin:]])


def _terms(scores: Any, settings: Settings, xp: Any) -> Any:
    """Each boundary's log-weights from the class scores (classes, nodes, rows) of one band.

    A layer's sum between two boundaries is a difference of running sums, so the paper's
    pairwise Ψ splits into one term for each of the two.
    """
    layers = len(scores) // 2 + 1
    if not settings.layer_terms:
        return scores[layers:]
    best = scores.max(axis=0)
    scores = xp.maximum(scores - best, -_LAYER_RANGE)
    sums = xp.cumsum(scores[:layers], axis=2)
    weights = sums[:-1] - scores[: layers - 1] - sums[1:]
    return weights + scores[layers:] if settings.boundary_terms else weights


def _has_contrast(columns: np.ndarray) -> np.ndarray:
    """1 where an A-scan has layers' worth of contrast after smoothing, otherwise 0."""
    smooth = uniform_filter1d(uniform_filter1d(columns, 15, axis=1), 7, axis=0)
    layered = (np.ptp(smooth, axis=1) > _LEAST_CONTRAST) & (np.ptp(columns, axis=1) > 0)
    return np.asarray(layered, float)
