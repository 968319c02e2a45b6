"""Teach a trained network a few corrected B-scans, and try it on others that it did not see.

Only the network changes. Whatever the labels leave open is filled with the model's own answers,
so that it keeps what it knew of the other boundaries and of fluid.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress, part
from octlayers.core.segmentation import MISSING_UM
from octlayers.inference.segment import segment
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.training.fitter import check_trainable
from octlayers.training.labelled_bands import labelled_bands, with_room

STEPS = 400
_HELD_OUT = 0.2  # of the labelled B-scans


def fine_tune(
    examples: Sequence[LabelledScan],
    model: ModelLike = None,
    *,
    name: str = "custom",
    steps: int = STEPS,
    seed: int = 0,
    credit: str = "",
    progress: Progress | None = None,
) -> Model:
    """Return a model whose network has gone on to learn from the labelled B-scans of ``examples``.

    The last fifth of those is held out. ``card["fine_tuned"]`` has each boundary's error on them,
    as ``before_um`` and ``after_um``. The priors, norms and calibration stay those of ``model``,
    which by default is the bundled one.
    """
    base = load_model(model)
    network = base.appearance
    if not isinstance(network, NetworkAppearance):
        raise InputError(f"Only a network can be fine-tuned, and the model {base.name} has none.")
    if steps < 1 or seed < 0:
        raise InputError("Fine-tuning needs at least 1 step, and a seed of 0 or more.")
    check_trainable("network")
    from octlayers.training.fit_network import fit_network

    seen, unseen = _split(examples, base)
    before, taught = _errors_um(unseen, base), []
    for example in seen:
        part(progress)(0.0)
        taught.append(_completed(example, base))
    with single_threaded_blas():
        bands = labelled_bands(taught, with_room(base.frame))
        onnx = fit_network(
            bands,
            lambda _: [],
            network.os_rpe,
            steps,
            seed,
            part(progress, 0, 0.98),
            network.finds_fluid,
            network.onnx,
            gently=True,
        )
    learnt = NetworkAppearance(onnx, len(base.names), network.os_rpe, b"", network.finds_fluid)
    tuned = replace(base, name=name, appearance=learnt)
    record = {
        "from": base.name,
        "steps": steps,
        "bscans": len(seen),
        "held_out": len(unseen),
        "before_um": before,
        "after_um": _errors_um(unseen, tuned),
    }
    credits = " ".join(filter(None, (base.card.get("credit"), credit)))
    part(progress)(1.0)
    return replace(tuned, card={**base.card, "credit": credits, "fine_tuned": record})


def fine_tuning_text(card: Mapping[str, Any]) -> str:
    """A table of the held-out errors before and after, if the model was fine-tuned."""
    if not (record := card.get("fine_tuned")):
        return ""
    before, after = record["before_um"], record["after_um"]
    lines = [
        f"Learnt from {record['bscans']} B-scans, starting from {record['from']}.",
        f"Error in µm on {record['held_out']} that it did not learn from:",
        f"{'':<10}{'before':>8}{'after':>8}",
        *(f"{name:<10}{before[name]:8.1f}{after[name]:8.1f}" for name in before),
    ]
    if not is_better(card):
        lines.append("It is no better than before. Correct more B-scans.")
    return "\n".join(lines)


def is_better(card: Mapping[str, Any]) -> bool:
    """Whether fine-tuning lowered the mean of the held-out errors."""
    before, after = (sum(card["fine_tuned"][key].values()) for key in ("before_um", "after_um"))
    return bool(after < before)


def _split(
    examples: Sequence[LabelledScan], model: Model
) -> tuple[list[LabelledScan], list[LabelledScan]]:
    """The labelled B-scans one by one: those to learn from, and those held out.

    Those are the last ones, since every fifth would have its near twin among the others.
    """
    labelled = {name for one in examples for name in one.labelled_names}
    if unknown := sorted(labelled - set(model.names)):
        raise InputError(
            f"The model {model.name} lacks {', '.join(unknown)}, and fine-tuning adds no boundary. "
            "Leave that out, or train a new model."
        )
    singles = [
        one.select([bscan]).with_boundaries(model.names, pad=True)
        for one in examples
        for bscan in one.labelled
    ]
    if len(singles) < 2:
        raise InputError(
            "Fine-tuning needs two or more corrected or labelled B-scans: one to learn from, and "
            "one to be tried on."
        )
    count = max(round(len(singles) * _HELD_OUT), 1)
    return singles[:-count], singles[-count:]


def _completed(example: LabelledScan, model: Model) -> LabelledScan:
    """The example with the model's own boundaries and fluid wherever it has no labels."""
    found, drawn = segment(example.scan, model.following(example.os_rpe), "cpu"), example.boundaries
    highest = np.fmax.accumulate(np.nan_to_num(drawn, nan=-np.inf), axis=1)
    lowest = np.fmin.accumulate(np.nan_to_num(drawn, nan=np.inf)[:, ::-1], axis=1)[:, ::-1]
    # A boundary that is labelled in part stays so. The model's may follow another convention.
    is_labelled = np.isfinite(drawn).any(axis=2, keepdims=True)
    rows = np.where(is_labelled, drawn, np.clip(found.boundaries, highest, lowest))
    fluid = example.fluid
    if found.fluid and (fluid is None or (fluid == FluidLabel.UNSEEN).all()):
        fluid = np.where(found.has_retina[:, None], found.fluid_mask(), np.uint8(FluidLabel.UNSEEN))
    edge = example.os_rpe or found.settings.get("os_rpe", "")
    return replace(example, boundaries=rows, second=None, fluid=fluid, os_rpe=edge, healthy=False)


def _errors_um(examples: Sequence[LabelledScan], model: Model) -> dict[str, float]:
    """Each labelled boundary's mean distance from its labels. A blank counts as missing."""
    errors = []
    for one in examples:
        found = segment(one.scan, model.following(one.os_rpe), "cpu")
        off = np.nan_to_num(
            np.abs(found.boundaries - one.boundaries) * found.row_um, nan=MISSING_UM
        )
        errors.append(np.where(np.isfinite(one.boundaries), off, np.nan)[0])
    pairs = zip(model.names, np.hstack(errors), strict=True)
    return {name: float(np.nanmean(own)) for name, own in pairs if np.isfinite(own).any()}
