"""Fit one uncalibrated model to a set of labelled scans."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from octlayers.core.boundaries import OS_RPE, fluid_walls
from octlayers.core.errors import InputError
from octlayers.core.files import replacing
from octlayers.core.fluid_labels import is_fluid
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress
from octlayers.core.spacing import TYPICAL_AXIAL_UM, working_spacing
from octlayers.inference.segment import infer_scan
from octlayers.model.appearance import Appearance, Settings
from octlayers.model.band import Band, Frame
from octlayers.model.devices import Devices
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.model.store import VERSION
from octlayers.training import fit_shape
from octlayers.training.fit_circles import fit_fibre_norm, with_circles_of
from octlayers.training.fit_gaussian import fit_gaussian
from octlayers.training.labelled_bands import LabelledBand, labelled_bands, with_room
from octlayers.training.self_labelling import OpenBand, model_labelled_bands, open_bands
from octlayers.training.shape_examples import ShapeExample, shape_examples

SETTINGS = {
    "gaussian": Settings(
        robust_start=True, link_floor=14.0, depth=13.0, tolerance=0.1, scores_lesions=True
    ),
    "network": Settings(
        robust_start=True,
        inflation=6.0,
        link_inflation=6.0,
        guide_floor=2.5,
        link_floor=0.8,
        depth=9.0,
        tolerance=0.08,
        overhang=4.0,
        bm_stiffness=60.0,
        sure_of_retina=0.93,
        scores_lesions=True,
    ),
}
_ENOUGH_SHAPES = 30
_LEAST_OF_OTHER_DEVICES = 8  # healthy scans, for a model to score such scans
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
    circle_shapes: Model | None = None
    finds_fluid: bool = False
    devices: Devices = field(default_factory=Devices)


def check_trainable(appearance: str) -> None:
    """Raise ``InputError`` unless there is such an appearance, and what it takes is installed."""
    if appearance not in SETTINGS:
        raise InputError(f"The appearance must be gaussian or network, not {appearance!r}.")
    if appearance == "network" and not (find_spec("torch") and find_spec("onnx")):
        raise InputError("Training a network needs PyTorch: install the train extra.")


def choose_frame(examples: Sequence[LabelledScan], appearance: str) -> Frame:
    """A scale at which the labelled tissue is about as tall as a human retina at 3.87 µm."""
    check_trainable(appearance)
    depths, widths = [], []
    drawn = [one for one in examples if one.labelled.size]
    for example in drawn:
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
    heights = [one.heights.ravel() for one in labelled_bands(drawn, frame)]
    top, bottom = np.nanquantile(np.concatenate(heights), (0.02, 0.98))
    return replace(
        frame, above=max(frame.above, int(10 - top)), below=max(frame.below, int(bottom + 16))
    )


def devices_of(examples: Sequence[LabelledScan]) -> Devices:
    """The device of the scans with drawn boundaries, and whether healthy ones are of others."""
    drawn = [one.scan for one in examples if one.labelled.size]
    sizes = {one.spacing_um[1] for one in drawn if np.isfinite(one.spacing_um[1])}
    devices = Devices(tuple(sorted(sizes)), tuple(sorted({one.data.shape[1] for one in drawn})))
    others = sum(one.healthy and _is_other(devices, one) for one in examples)
    return replace(devices, has_other_norms=others >= _LEAST_OF_OTHER_DEVICES)


def _is_other(devices: Devices, example: LabelledScan) -> bool:
    return devices.is_other(example.scan.data.shape[1], example.scan.spacing_um[1])


def teaches_fluid(examples: Sequence[LabelledScan]) -> bool:
    """Whether some fluid is outlined, and the boundaries that enclose it are labelled."""
    is_outlined = any(one.fluid is not None and is_fluid(one.fluid).any() for one in examples)
    return is_outlined and fluid_walls(examples[0].names) is not None


def fit_model(
    examples: Sequence[LabelledScan],
    recipe: Recipe,
    steps: int,
    progress: Progress,
    start: bytes = b"",
) -> Model:
    """Fit appearance, priors and norms. A network takes its first weights from ``start``."""
    rng = np.random.default_rng(recipe.seed)
    frame, names = recipe.frame, examples[0].names
    bands = labelled_bands(examples, frame)
    shapes = _shapes_of(examples, bands)
    regions = fit_shape.regions_of(shapes)
    progress(0.0)
    priors = fit_shape.fit_priors(shapes, regions, names, frame.axial_um, rng)
    progress(0.0 if recipe.appearance == "network" else 0.5)
    norms = fit_shape.fit_norms(shapes, regions, names, frame.axial_um, rng)
    appearance: Appearance
    if recipe.appearance == "network":
        unfinished = open_bands(examples, frame)
        network = fit_appearance_network(examples, unfinished, recipe, steps, progress, start)
        guessed = _shapes_of(examples, model_labelled_bands(unfinished, network, rng))
        seen = [one.band for one in bands] + [one.band for one in unfinished]
        appearance = _in_eight_bits(network, seen)
        priors = (*fit_shape.fit_lesion_prior([*shapes, *guessed], names, rng), *priors)
    else:
        progress(0.7)
        groups = [[one.labelled for one in region] for region in regions]
        large = [k for k, group in enumerate(groups) if _has_own_terms(group)]
        appearance = fit_gaussian([bands, *(groups[k] for k in large)], rng)
        sets = {f"region {k + 1}": number + 1 for number, k in enumerate(large)}
        priors = tuple(replace(prior, appearance=sets.get(prior.name, 0)) for prior in priors)
    volume_prior = fit_shape.fit_volume_prior(shapes, rng)
    edges = {one.os_rpe for one in examples if one.healthy and OS_RPE in one.labelled_names}
    settings = replace(recipe.settings, os_rpe_of_norms=edges.pop() if len(edges) == 1 else "")
    model = Model(recipe.name, names, frame, appearance, priors, settings, norms, volume_prior)
    model = _with_unlabelled_norms(replace(model, devices=recipe.devices), examples, rng)
    return _with_circles(model, examples, recipe.circle_shapes, rng)


def _with_unlabelled_norms(
    model: Model, examples: Sequence[LabelledScan], rng: np.random.Generator
) -> Model:
    """Add norms for healthy scans without labels, from the model's own boundaries on them.

    Those of other devices get norms of their own.
    """
    held = model.following(model.settings.os_rpe_of_norms)
    groups: tuple[list[ShapeExample], ...] = ([], [])
    if len(model.names) < 2 or not model.priors_for(circle=False):
        return model
    for one in examples:
        if one.healthy and not one.annotated.size and one.scan.pattern != "circle":
            found = infer_scan(one.scan, held, range(len(one.scan.data)))
            guessed = replace(one, boundaries=np.stack([own["boundaries"] for *_, own in found]))
            shapes = _shapes_of([guessed], labelled_bands([guessed], model.frame))
            groups[_is_other(model.devices, one)].extend(shapes)
    further = (norm for shapes in groups for norm in fit_shape.fit_further_norms(shapes, rng))
    return replace(model, norms=(*model.norms, *further))


def _with_circles(
    model: Model, examples: Sequence[LabelledScan], source: Model | None, rng: np.random.Generator
) -> Model:
    """Labelled circles come first, and the ``source``'s shapes stand in for them."""
    if source is not None:
        borrowed = with_circles_of(source, model, rng)
        has_circles = any(one.scan.pattern == "circle" and one.labelled.size for one in examples)
        model = replace(model, fibre_norm=borrowed.fibre_norm) if has_circles else borrowed
    return replace(model, fibre_norm=fit_fibre_norm(examples) or model.fibre_norm)


def fit_appearance_network(
    examples: Sequence[LabelledScan],
    unfinished: Sequence[OpenBand],
    recipe: Recipe,
    steps: int,
    progress: Progress,
    start: bytes = b"",
) -> NetworkAppearance:
    """Train a network, or take it from the checkpoints if these very data have given one."""
    from octlayers.training.fit_network import fit_network

    names = examples[0].names
    edges = {one.os_rpe for one in examples if OS_RPE in one.labelled_names}
    os_rpe = names.index(OS_RPE) if len(edges) > 1 else None
    digest = _digest(examples, recipe, steps, start)
    path = recipe.checkpoints and recipe.checkpoints / f"{digest}.onnx"

    def opened(onnx: bytes) -> NetworkAppearance:
        return NetworkAppearance(onnx, len(names), os_rpe, finds_fluid=recipe.finds_fluid)

    if path and path.exists():
        return opened(path.read_bytes())
    rng = np.random.default_rng(recipe.seed)

    def relabel(onnx: bytes) -> list[LabelledBand]:
        return model_labelled_bands(unfinished, opened(onnx), rng)

    drawn = labelled_bands(examples, with_room(recipe.frame))
    onnx = fit_network(
        drawn, relabel, os_rpe, steps, recipe.seed, progress, recipe.finds_fluid, start
    )
    if path:
        with replacing(path) as temporary:
            temporary.write_bytes(onnx)
    return opened(onnx)


def _in_eight_bits(network: NetworkAppearance, bands: Sequence[Band]) -> NetworkAppearance:
    from octlayers.training.quantise import quantised

    return network.with_integers(quantised(network.onnx, bands))


def _shapes_of(
    examples: Sequence[LabelledScan], bands: Sequence[LabelledBand]
) -> list[ShapeExample]:
    """The bands' shapes. Those that lack a boundary count only if few have them all."""
    complete = [one for one in bands if one.complete]
    chosen = complete if len(complete) >= _ENOUGH_SHAPES else bands
    own_bands = ((one, [band for band in chosen if band.example is one]) for one in examples)
    return [shape for one, own in own_bands if own for shape in shape_examples(one, own)]


def _has_own_terms(region: Sequence[LabelledBand]) -> bool:
    return sum(one.complete for one in region) >= _LEAST_FOR_OWN_TERMS


def _digest(examples: Sequence[LabelledScan], recipe: Recipe, steps: int, start: bytes) -> str:
    """Names a checkpoint by all that its network depends on."""
    choices = VERSION, recipe.frame, recipe.seed, recipe.finds_fluid, steps
    digest = hashlib.sha256(repr(choices).encode() + start)
    for one in examples:
        facts = one.scan.fingerprint(), one.scan.spacing_um, one.os_rpe, one.healthy, one.eye
        digest.update(repr(facts).encode())
        for mask in (one.fluid, one.second_fluid):
            digest.update(b"" if mask is None else mask.astype(np.uint8).tobytes())
        for labels in (one.boundaries, one.second, one.no_retina, one.lesions):
            digest.update(b"" if labels is None else np.nan_to_num(labels).astype("<f4").tobytes())
    return digest.hexdigest()[:16]
