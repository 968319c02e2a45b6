"""Fit one uncalibrated model to a set of labelled scans."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import replacing
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress
from octlayers.core.spacing import TYPICAL_AXIAL_UM, working_spacing
from octlayers.model.appearance import Appearance, Settings
from octlayers.model.band import Frame
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.training import fit_shape
from octlayers.training.fit_gaussian import fit_gaussian
from octlayers.training.labelled_bands import labelled_bands
from octlayers.training.self_labelling import model_labelled_bands
from octlayers.training.shape_examples import shape_examples

SETTINGS = {
    "gaussian": Settings(robust_start=True, link_floor=14.0, depth=13.0, tolerance=0.1),
    "network": Settings(
        robust_start=True,
        inflation=6.0,
        link_inflation=6.0,
        guide_floor=2.5,
        link_floor=1.5,
        depth=11.0,
    ),
}
_LEAST_FOR_OWN_TERMS = 40  # B-scans that a region needs for its own appearance terms


@dataclass(frozen=True)
class Recipe:
    """The choices that all folds of one training share."""

    name: str
    appearance: str
    settings: Settings
    frame: Frame
    seed: int
    checkpoints: Path | None = None


def choose_frame(examples: Sequence[LabelledScan], appearance: str) -> Frame:
    """A scale at which the labelled tissue is about as tall as a human retina at 3.87 µm."""
    if appearance not in SETTINGS:
        raise InputError(f"The appearance must be gaussian or network, not {appearance!r}.")
    if appearance == "network" and not (find_spec("torch") and find_spec("onnx")):
        raise InputError("Training a network needs PyTorch: install the train extra.")
    depths, widths = [], []
    for example in examples:
        axial, lateral = working_spacing(example.scan.data.shape, example.scan.spacing_um)
        span = example.boundaries[:, -1] - example.boundaries[:, 0]
        depths += list(span[span > 0][::16] * axial)
        widths.append(example.scan.data.shape[2] * lateral)
    depth = float(np.median(depths)) if depths and len(examples[0].names) > 3 else 300.0
    axial = TYPICAL_AXIAL_UM if 200 < depth < 600 else float(np.clip(depth / 80, 1.5, 12))
    # Gaussian patches need the extra contrast between the bright layers.
    stride, gamma = (2, 1.0) if appearance == "network" else (3, 1.8)
    node_um = min(45.2, float(np.median(widths)) / 100)
    frame = Frame(axial, node_um / stride, stride, gamma=gamma)
    heights = [s.heights.ravel() for example in examples for s in labelled_bands(example, frame)]
    if not heights:
        raise InputError("No B-scan has every boundary labelled. Label them all on at least one.")
    top, bottom = np.nanquantile(np.concatenate(heights), (0.02, 0.98))
    return replace(
        frame, above=max(frame.above, int(10 - top)), below=max(frame.below, int(bottom + 16))
    )


def fit_model(
    examples: Sequence[LabelledScan],
    recipe: Recipe,
    steps: int,
    progress: Progress,
    teachers: Sequence[Model] = (),
) -> Model:
    """Fit appearance, priors and norms. The networks of ``teachers`` label further B-scans."""
    rng = np.random.default_rng(recipe.seed)
    frame, names = recipe.frame, examples[0].names
    shapes = [o for one in examples for o in shape_examples(one, labelled_bands(one, frame))]
    if not shapes:
        raise InputError(
            "Too few B-scans have every boundary labelled. Label more, or use fewer folds."
        )
    regions = fit_shape.regions_of(shapes)
    progress(0.0)
    priors = fit_shape.fit_priors(shapes, regions, names, frame.axial_um, rng)
    progress(0.0 if recipe.appearance == "network" else 0.5)
    norms = fit_shape.fit_norms(shapes, regions, names, frame.axial_um, rng)
    appearance: Appearance
    if recipe.appearance == "network":
        appearance = fit_appearance_network(examples, recipe, steps, progress, teachers)
    else:
        progress(0.7)
        large = [k for k, region in enumerate(regions) if len(region) >= _LEAST_FOR_OWN_TERMS]
        groups = [shapes, *(regions[k] for k in large)]
        appearance = fit_gaussian([[one.labelled for one in group] for group in groups], rng)
        sets = {f"region {k + 1}": number + 1 for number, k in enumerate(large)}
        priors = tuple(replace(prior, appearance=sets.get(prior.name, 0)) for prior in priors)
    volume_prior = fit_shape.fit_volume_prior(shapes, rng)
    return Model(
        recipe.name, names, frame, appearance, priors, recipe.settings, norms, volume_prior
    )


def fit_appearance_network(
    examples: Sequence[LabelledScan],
    recipe: Recipe,
    steps: int,
    progress: Progress,
    teachers: Sequence[Model] = (),
) -> NetworkAppearance:
    """Train a network, or take it from the checkpoints if these very data have given one."""
    from octlayers.training.fit_network import fit_network

    networks = [t.appearance for t in teachers if isinstance(t.appearance, NetworkAppearance)]
    digest = hashlib.sha256(repr((recipe.frame, recipe.seed, steps)).encode())
    for one in examples:
        digest.update(repr((one.scan.fingerprint(), one.scan.spacing_um)).encode())
        for labels in (one.boundaries, one.second, one.no_retina):
            digest.update(b"" if labels is None else np.nan_to_num(labels).astype("<f4").tobytes())
    digest.update(b"".join(network.onnx for network in networks))
    path = recipe.checkpoints and recipe.checkpoints / f"{digest.hexdigest()[:16]}.onnx"
    if path and path.exists():
        return NetworkAppearance(path.read_bytes(), len(examples[0].names))

    wide = replace(recipe.frame, above=192, below=160)
    bands = [labelled for one in examples for labelled in labelled_bands(one, wide)]
    model_labelled = []
    for one in examples if len(networks) > 1 else ():
        progress(0.0)
        model_labelled += model_labelled_bands(one, networks, recipe.frame, wide)
    onnx = fit_network(bands, model_labelled, steps, recipe.seed, progress)
    if path:
        with replacing(path) as temporary:
            temporary.write_bytes(onnx)
    return NetworkAppearance(onnx, len(examples[0].names))
