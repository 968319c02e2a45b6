"""Train a model: cross-validate by eye, calibrate on those errors, then fit to all the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress, part
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.training.evaluation import Accuracy
from octlayers.training.fit_calibration import fit_calibration, fit_widening, refit_for_final_model
from octlayers.training.fit_circles import check_source
from octlayers.training.fitter import (
    SETTINGS,
    Recipe,
    choose_frame,
    devices_of,
    fit_model,
    teaches_fluid,
)
from octlayers.training.fluid_scores import fit_margins, relative_error
from octlayers.training.folds import aligned, labelled_eyes, split
from octlayers.training.trials import Kind, Trial, make_trials

FOLD_STEPS = 0.2  # a fold's network trains for this share of the steps
_WIDEST_STD = 30.0  # working rows: ± 1.96 of these span a swollen retina
_FAMILIAR_SHARE = 0.99  # of the training B-scans count as familiar
_AS_GIVEN = (Kind.DRAWN, Kind.OUTLINED)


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
    circle_shapes: ModelLike = None,
    start_from: ModelLike = None,
) -> Model:
    """Fit a calibrated model. Its ``card`` holds what it learnt from, and its held-out error.

    Parameters
    ----------
    examples
        The model gets every boundary that any of them labels. A network also learns from lesion
        masks, and from scans without labels. Those of them that are ``healthy`` join the norms.
        It finds fluid if some have a fluid mask. A healthy scan without one counts as dry.
    appearance : {"gaussian", "network"}
        The paper's patches take seconds to fit. A network takes ``steps`` steps of PyTorch.
    folds
        Folds of the cross-validation, by eye. A single eye is split by B-scan.
    discriminative, boundary_terms, layer_terms
        The paper's switches, for Gaussian appearance.
    checkpoints
        A folder that keeps each finished network, so that a stopped run resumes.
    circle_shapes
        A model of real healthy circles, such as the authors' ``model2D.mat``. The priors and
        norms for circles are fitted to its shapes, unless the examples have circles enough.
    start_from
        A model whose network gives the first weights. The folds still start from nothing, since
        that model may have seen their held-out eyes.
    """
    if folds < 2 or steps < 1 or seed < 0:
        raise InputError("Training needs at least 2 folds, 1 step, and a seed of 0 or more.")
    examples = aligned(examples)
    frame, is_network = choose_frame(examples, appearance), appearance == "network"
    settings = SETTINGS[appearance].with_terms(
        gaussian=not is_network,
        discriminative=discriminative,
        boundary_terms=boundary_terms,
        layer_terms=layer_terms,
    )
    source = None if circle_shapes is None else load_model(circle_shapes)
    if source is not None:
        check_source(source, examples[0].names)
    folder = Path(checkpoints) if checkpoints else None
    start = b"" if start_from is None else _weights_of(load_model(start_from), is_network)
    finds_fluid = is_network and teaches_fluid(examples)
    devices = devices_of(examples)
    recipe = Recipe(name, appearance, settings, frame, seed, folder, source, finds_fluid, devices)
    splits = split(examples, folds)
    work = np.cumsum([0, *[FOLD_STEPS if is_network else 1] * len(splits), 1])
    *fold_reports, last_report = (part(progress, *ends) for ends in pairwise(work / work[-1]))
    trials: list[Trial] = []
    tried: list[LabelledScan] = []
    with single_threaded_blas():
        for (seen, unseen), report in zip(splits, fold_reports, strict=True):
            model = fit_model(seen, recipe, max(round(steps * FOLD_STEPS), 1), report)
            for example in unseen:
                report(1.0)
                if model.priors_for(example.scan.pattern == "circle"):
                    trials += make_trials(model, example, seed + len(tried))
                    tried.append(example)
        model = fit_model(examples, recipe, steps, last_report, start)
        calibration, final = fit_calibration([t for t in trials if not t.other_device]), trials
        if calibration:
            devices = replace(devices, widening=fit_widening(calibration, trials))
        if calibration and is_network:
            final = [t for n, one in enumerate(tried) for t in make_trials(model, one, seed + n)]
            calibration = refit_for_final_model(calibration, trials, final)
    scores = [t.abnormality for t in trials if t.kind in _AS_GIVEN and t.healthy]
    last_report(1.0)
    return replace(
        model,
        calibration=calibration and replace(calibration, widest=np.array(_WIDEST_STD)),
        healthy_scores=np.sort([score for score in scores if np.isfinite(score)]),
        familiar_up_to=_familiar_up_to(final) if calibration else None,
        fluid_margins=_fluid_margins(trials) if labelled_eyes(examples) > 1 else None,
        devices=devices,
        card={"credit": credit, "seed": seed, **_card(examples, trials, is_network)},
    )


def _weights_of(model: Model, is_wanted: bool) -> bytes:
    if not (is_wanted and isinstance(model.appearance, NetworkAppearance)):
        raise InputError("Only a network can start from another model, which must be one too.")
    return model.appearance.onnx


def _fluid_margins(trials: Sequence[Trial]) -> tuple[float, float] | None:
    """From the held-out B-scans in which fluid was outlined or found."""
    cases = [
        (relative_error(one, trial.pixel_um2), trial.eye)
        for trial in trials
        for one in trial.fluid.values()
        if one.found or one.outlined > one.blank
    ]
    return fit_margins([error for error, _ in cases], [eye for _, eye in cases])


def _familiar_up_to(trials: Sequence[Trial]) -> float:
    """The strangeness that hardly any training B-scan passes, even when degraded or grafted."""
    scores = [trial.strangeness for trial in trials]
    return float(np.nanquantile(scores, _FAMILIAR_SHARE))


def _card(
    examples: Sequence[LabelledScan], trials: Sequence[Trial], is_network: bool
) -> dict[str, Any]:
    """What the model learnt from, counting nothing that it did not, and its held-out error."""
    names = examples[0].names
    drawn = np.vstack([np.isfinite(one.boundaries).any(axis=2) for one in examples])
    outlined = sum(len(one.annotated) - len(one.labelled) for one in examples)
    card: dict[str, Any] = {
        "eyes": labelled_eyes(examples),
        "bscans": int(drawn.any(axis=1).sum()),
        "bscans_per_boundary": dict(zip(names, drawn.sum(axis=0).tolist(), strict=True)),
    }
    if is_network:
        unlabelled = sum(not one.annotated.size for one in examples)
        card |= {"outlined_bscans": outlined, "unlabelled_scans": unlabelled}
    else:
        card["unused_scans"] = sum(not (one.labelled.size or one.healthy) for one in examples)
    real = [trial for trial in trials if trial.kind in _AS_GIVEN]
    if any(np.isfinite(trial.error_um).any() for trial in real):
        accuracy = Accuracy.from_errors(
            names,
            [trial.error_um for trial in real],
            [trial.lesion_scores for trial in real],
            [trial.fluid for trial in real],
        )
        card["cross_validation"] = {"by": "eye" if card["eyes"] > 1 else "B-scan", **vars(accuracy)}
    return card
