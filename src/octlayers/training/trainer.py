"""Train a model: cross-validate by eye, calibrate on those errors, then fit to all the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress, part
from octlayers.core.spacing import axial_spacing
from octlayers.inference.calibrated import shown_nodes
from octlayers.inference.error_features import error_features
from octlayers.inference.stages import infer_scan
from octlayers.model.model import Model
from octlayers.training.degrade import degraded
from octlayers.training.evaluation import Accuracy
from octlayers.training.fit_calibration import Trial, fit_calibration, refit_for_final_model
from octlayers.training.fitter import SETTINGS, Recipe, choose_frame, fit_model

FOLD_STEPS = 0.3  # a fold's network trains for this share of the steps


def train(
    examples: Sequence[LabelledScan],
    appearance: str = "gaussian",
    *,
    name: str = "custom",
    folds: int = 3,
    seed: int = 0,
    steps: int = 6000,
    discriminative: bool = True,
    boundary_terms: bool = True,
    layer_terms: bool = False,
    credit: str = "",
    checkpoints: PathLike | None = None,
    progress: Progress | None = None,
) -> Model:
    """Fit a calibrated model. Its ``card`` holds the cross-validated error.

    Parameters
    ----------
    appearance : {"gaussian", "network"}
        The paper's patches take seconds to fit. A network takes ``steps`` steps of PyTorch.
    folds
        Folds of the cross-validation, by eye. A single eye is split by B-scan.
    discriminative, boundary_terms, layer_terms
        The paper's switches, for Gaussian appearance.
    checkpoints
        A folder that keeps each finished network, so that a stopped run resumes.
    """
    if folds < 2 or steps < 1 or seed < 0:
        raise InputError("Training needs at least 2 folds, 1 step, and a seed of 0 or more.")
    examples = _aligned(examples)
    frame = choose_frame(examples, appearance)
    settings = SETTINGS[appearance].with_terms(
        gaussian=appearance == "gaussian",
        discriminative=discriminative,
        boundary_terms=boundary_terms,
        layer_terms=layer_terms,
    )
    recipe = Recipe(
        name, appearance, settings, frame, seed, Path(checkpoints) if checkpoints else None
    )
    splits = split(examples, folds)
    share = (FOLD_STEPS if appearance == "network" else 1.0) * np.ones(len(splits))
    edges = np.r_[0, np.cumsum(share)] / (share.sum() + 1)
    teachers: list[Model] = []
    trials: list[Trial] = []
    tried: list[LabelledScan] = []
    with single_threaded_blas():
        for (seen, unseen), begin, end in zip(splits, edges, edges[1:], strict=False):
            fold_steps = max(round(steps * FOLD_STEPS), 1)
            teachers.append(fit_model(seen, recipe, fold_steps, part(progress, begin, end)))
            for example in unseen:
                part(progress)(end)
                if teachers[-1].priors_for(example.scan.pattern == "circle"):
                    trials += make_trials(teachers[-1], example, seed + len(tried))
                    tried.append(example)
        model = fit_model(examples, recipe, steps, part(progress, edges[-1], 1), teachers)
        calibration = fit_calibration(trials)
        if calibration and appearance == "network":
            again = (make_trials(model, one, seed + number) for number, one in enumerate(tried))
            calibration = refit_for_final_model(
                calibration, trials, list(chain.from_iterable(again))
            )
    clean = [trial for trial in trials if not trial.degraded]
    scores = [t.abnormality for t in clean if t.healthy and np.isfinite(t.abnormality)]
    eyes = len({example.eye for example in examples})
    card: dict[str, Any] = {
        "credit": credit,
        "eyes": eyes,
        "bscans": sum(len(example.labelled) for example in examples),
        "seed": seed,
    }
    if any(np.isfinite(trial.error_um).any() for trial in clean):
        accuracy = Accuracy.from_errors(model.names, [trial.error_um for trial in clean])
        card["cross_validation"] = {"by": "eye" if eyes > 1 else "B-scan", **vars(accuracy)}
    part(progress)(1.0)
    return replace(model, calibration=calibration, healthy_scores=np.sort(scores), card=card)


def split(
    examples: Sequence[LabelledScan], folds: int
) -> list[tuple[list[LabelledScan], list[LabelledScan]]]:
    """Pairs of training and held-out scans, with healthy and diseased eyes spread evenly."""
    health = {example.eye: example.healthy for example in examples}
    eyes = sorted(health, key=lambda eye: not health[eye])
    if len(eyes) == 1:
        return _split_bscans(examples, folds)
    folds = min(folds, len(eyes))
    return [
        (
            [example for example in examples if example.eye not in eyes[fold::folds]],
            [example for example in examples if example.eye in eyes[fold::folds]],
        )
        for fold in range(folds)
    ]


def make_trials(model: Model, example: LabelledScan, seed: int) -> list[Trial]:
    """Segment the labelled B-scans as they are, and again with a gap or poor signal."""
    scan, labels = example.scan.select(example.labelled), example.boundaries[example.labelled]
    rng = np.random.default_rng(seed)
    spoiled = np.stack([degraded(image, rng).astype(np.float32) for image in scan.data])
    axial = axial_spacing(scan.data.shape, scan.spacing_um)
    trials = []
    for version in (scan, scan.replace(array=spoiled)):
        for index, inference, values in infer_scan(version, model, range(len(labels))):
            band, difference = inference.band, values["boundaries"] - labels[index]
            trial = Trial(
                features=error_features(inference, shown_nodes(inference, scan.data.shape[1])),
                errors=difference[:, np.rint(band.nodes).astype(int)].T / band.row_step,
                error_um=difference * axial,
                node_um=band.width_um / len(band.nodes),
                abnormality=np.nan if scan.pattern == "circle" else values["abnormality"],
                eye=example.eye,
                healthy=example.healthy,
                degraded=version is not scan,
            )
            trials.append(trial)
    return trials


def _aligned(examples: Sequence[LabelledScan]) -> list[LabelledScan]:
    """Give each scan an eye, and check that all label the same boundaries."""
    if not examples:
        raise InputError("Training needs at least one labelled scan.")
    names = examples[0].names
    for example in examples:
        if set(example.names) != set(names):
            raise InputError(
                f"The scans label different boundaries: {', '.join(names)} in one, and "
                f"{', '.join(example.names)} in another. Choose those that all share."
            )
    return [
        replace(example.with_boundaries(names), eye=example.eye or example.scan.fingerprint())
        for example in examples
    ]


def _split_bscans(
    examples: Sequence[LabelledScan], folds: int
) -> list[tuple[list[LabelledScan], list[LabelledScan]]]:
    def keeping(wanted: np.ndarray) -> list[LabelledScan]:
        kept = []
        for example in examples:
            bscans = example.labelled[wanted[np.arange(len(example.labelled)) % len(wanted)]]
            if bscans.size:
                labels = np.full_like(example.boundaries, np.nan)
                labels[bscans] = example.boundaries[bscans]
                kept.append(replace(example, boundaries=labels))
        return kept

    folds = min(folds, max(len(example.labelled) for example in examples))
    return [(keeping(~mask), keeping(mask)) for mask in np.eye(folds, dtype=bool) if folds > 1]
