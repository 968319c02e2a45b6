"""Priors and norms for circles round the disc, from another model's shapes or from labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from octlayers.analysis.sectors import circle_degrees
from octlayers.core.boundaries import (
    GCL_AND_IPL,
    IZ_EDGE,
    RNFL,
    RPE_EDGE,
    layer_indices,
    layer_spans,
)
from octlayers.core.errors import InputError
from octlayers.core.fibre_norm import FibreNorm, are_alike, on_points
from octlayers.core.labels import LabelledScan
from octlayers.model.abnormality import on_edge
from octlayers.model.band import smoothed_line
from octlayers.model.model import Model
from octlayers.model.shape import Placement, Shape, ShapePrior, node_fractions
from octlayers.training.curves import fill_gaps
from octlayers.training.fit_shape import fit_ppca
from octlayers.training.shape_examples import bend, vary

_POINTS = 126  # 90 µm apart, like the blocks through which a band's centre line is laid
_SAMPLES = 900
_ANY_MODES, _HEALTHY_MODES, _NORM_MODES = 120, 80, 40
_VARIATION = 0.6  # the eyes are many, so less than the lines get
_GRADER_ROWS = 0.7  # how far one set of graders may put a boundary from another's
_LEAST_EYES = 20  # fewer labelled circles give no norm of their own
_LEAST_LABELLED = 0.8  # of a circle's columns, for it to join that norm


def check_source(source: Model, names: Sequence[str]) -> None:
    """Raise ``InputError`` unless ``source`` knows real circles with all these boundaries."""
    if source.fibre_norm is None or not source.priors_for(circle=True):
        raise InputError(
            f"The model {source.name} holds no shapes of real healthy circles. "
            "The authors' model2D.mat does."
        )
    if missing := [name for name in names if name not in source.names]:
        raise InputError(f"The circles of {source.name} lack {', '.join(missing)}.")


def with_circles_of(source: Model, model: Model, rng: Generator) -> Model:
    """The model with its priors and norms for circles fitted to shapes drawn from ``source``."""
    names, known = model.names, source.priors_for(circle=True)[-1]
    shape = known.place(node_fractions(_POINTS), known.width_um, Placement())
    rows = shape.sample(_SAMPLES, rng)[..., [source.names.index(name) for name in names]]
    rows *= source.frame.axial_um / model.frame.axial_um
    # Their residual is that of unseen eyes along a line, since these shapes come smoothed.
    noise = max(prior.shape.noise for prior in model.priors_for(circle=True) or model.priors)

    def prior(name: str, shapes: Sequence[np.ndarray], modes: int) -> ShapePrior:
        seen = np.stack([_as_seen(one, names, known.width_um, rng) for one in shapes])
        fitted = fit_ppca(seen, modes)
        wider = replace(fitted, noise=max(fitted.noise, noise))
        return ShapePrior(name, "circle", wider, known.width_um)

    unusual = [_from_any_side(_with_lost_fibres(one, names, rng), rng) for one in rows]
    circles = (
        prior("any circle", unusual, _ANY_MODES),
        prior("circle", list(rows), _HEALTHY_MODES),
    )
    model = replace(model, priors=(*model.priors_for(circle=False), *circles))
    if len(names) < 2:
        return model
    edge = model.settings.os_rpe_of_norms
    layers = fit_ppca(np.diff([on_edge(one, names, RPE_EDGE, edge) for one in rows]), _NORM_MODES)
    norm = Shape(layers.mean, layers.modes, layers.noise + 2 * _GRADER_ROWS**2)
    return replace(
        model,
        norms=(*model.norms_for(circle=False), ShapePrior("norm", "circle", norm, known.width_um)),
        fibre_norm=source.fibre_norm if RNFL in layer_spans(names) else None,
    )


def fit_fibre_norm(examples: Sequence[LabelledScan]) -> FibreNorm | None:
    """The norm of the healthy labelled circles, if they come from enough eyes of one diameter."""
    circles = [one for one in examples if one.healthy and one.scan.pattern == "circle"]
    if not circles or RNFL not in layer_spans(circles[0].names):
        return None
    diameters = [one.scan.spacing_um[2] * one.scan.data.shape[2] / math.pi for one in circles]
    stated = [size for size in diameters if math.isfinite(size)]
    diameter = float(np.median(stated)) if stated else math.nan
    eyes: dict[str, list[np.ndarray]] = {}
    for one, size in zip(circles, diameters, strict=True):
        if are_alike(size, diameter) and (own := _fibre_profiles(one)):
            eyes.setdefault(one.eye, []).extend(own)
    if len(eyes) < _LEAST_EYES:
        return None
    profiles = np.array([np.mean(own, axis=0) for own in eyes.values()])
    mean, count = profiles.mean(axis=0), len(eyes)
    # A further eye varies about the true mean, which this one misses by a little.
    modes = (profiles - mean).T * math.sqrt((1 + 1 / count) / (count - 1))
    if count > _NORM_MODES:
        directions, sizes, _ = np.linalg.svd(modes, full_matrices=False)
        modes = (directions * sizes)[:, :_NORM_MODES]
    return FibreNorm(mean, modes, diameter, f"{count} healthy eyes from this model's training")


def _fibre_profiles(example: LabelledScan) -> list[np.ndarray]:
    """The RNFL in µm at the norm's points, for each circle on which it is labelled."""
    scan, (top, bottom) = example.scan, layer_spans(example.names)[RNFL]
    fibres = (example.boundaries[:, bottom] - example.boundaries[:, top]) * scan.spacing_um[1]
    middles, profiles = np.arange(scan.data.shape[2]) + 0.5, []
    for bscan in np.flatnonzero(np.isfinite(fibres).mean(axis=1) >= _LEAST_LABELLED):
        degrees = circle_degrees(scan.geometry.select([int(bscan)]), scan.laterality, middles)
        profiles.append(on_points(fill_gaps(fibres[bscan][None])[0], degrees))
    return profiles


def _as_seen(rows: np.ndarray, names: Sequence[str], width_um: float, rng: Generator) -> np.ndarray:
    """A shape as heights in a flattened band, drawn by other graders on a similar eye."""
    step_um = width_um / _POINTS
    rows = on_edge(rows, names, RPE_EDGE, str(rng.choice([RPE_EDGE, IZ_EDGE])))
    rows = np.maximum.accumulate(rows + rng.normal(0, _GRADER_ROWS, len(names)), axis=1)
    rows = vary(rows, step_um, _VARIATION, rng)
    centre = smoothed_line((rows[:, 0] + rows[:, -1]) / 2, np.ones(_POINTS), 1.0)
    return np.asarray(rows - centre[:, None] + bend(_POINTS, step_um, rng))


def _with_lost_fibres(rows: np.ndarray, names: Sequence[str], rng: Generator) -> np.ndarray:
    """Thin the nerve fibres, all round and in wedges, and the ganglion cells a little with them."""
    kept = np.full(_POINTS, rng.uniform(0.35, 1.1))
    for _ in range(rng.integers(3)):
        distance = (node_fractions(_POINTS) - rng.random()) / rng.uniform(0.02, 0.08)
        kept *= 1 - rng.uniform(0.3, 0.8) * np.exp(-(distance**4))
    factors = np.ones((_POINTS, len(names) - 1))
    factors[:, layer_indices(names, RNFL)] = kept[:, None]
    factors[:, layer_indices(names, GCL_AND_IPL)] = 0.7 + 0.3 * kept[:, None]
    depths = np.cumsum(np.pad(np.diff(rows, axis=1) * factors, ((0, 0), (1, 0))), axis=1)
    return np.asarray(rows[:, -1:] + depths - depths[:, -1:])


def _from_any_side(rows: np.ndarray, rng: Generator) -> np.ndarray:
    """Devices differ in where a circle starts, and in which way it runs."""
    return np.roll(rows[:: rng.choice([-1, 1])], rng.integers(4) * _POINTS // 4, axis=0)
