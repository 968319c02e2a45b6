"""Errors against labels."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from octlayers.core.errors import InputError, InputWarning
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress, part
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.core.spacing import axial_spacing
from octlayers.inference.segment import segment
from octlayers.model.loading import ModelLike, load_model
from octlayers.training.fluid_scores import Overlap, dice_scores, overlaps
from octlayers.training.lesion_scores import lesion_scores, mean_scores

_ONE_EYE = "That is within one eye. On other eyes the error is unknown, and may be far larger."


@dataclass(frozen=True)
class Accuracy:
    """Distances in µm: means over a B-scan's labelled points, averaged over B-scans.

    A signed error is positive where the result lies below the label. ``missed`` is the share
    of labelled points with no result, and ``coverage`` that of the others within 1.96 std.
    ``lesions`` holds the scores against masks of lesions and fluid, by their titles.
    """

    names: Sequence[str]
    unsigned_um: Sequence[float]
    signed_um: Sequence[float]
    error_um: float
    worst_bscan_um: float
    bscans: int
    missed: float | None = None
    coverage: float | None = None
    lesions: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_errors(
        cls,
        names: Sequence[str],
        errors_um: Iterable[np.ndarray],
        lesions: Iterable[Mapping[str, float]] = (),
        fluid: Iterable[Mapping[str, Overlap]] = (),
        **shares: float,
    ) -> Accuracy:
        """Summarise one (boundaries, columns) array per B-scan, NaN where there is no error."""
        errors = [np.ma.masked_invalid(one) for one in errors_um if np.isfinite(one).any()]
        scores = mean_scores(lesions) | dice_scores(fluid)
        if scores and not errors:
            return cls((), (), (), np.nan, np.nan, 0, lesions=scores)
        if not errors:
            raise InputError("No labelled point has a result to compare it with.")
        unsigned = np.ma.stack([np.abs(one).mean(axis=1) for one in errors]).mean(axis=0)
        signed = np.ma.stack([one.mean(axis=1) for one in errors]).mean(axis=0)
        overall = [float(np.abs(one).mean()) for one in errors]
        return cls(
            tuple(names),
            unsigned.filled(np.nan).tolist(),
            signed.filled(np.nan).tolist(),
            float(np.mean(overall)),
            max(overall),
            len(errors),
            lesions=scores,
            **shares,
        )

    @classmethod
    def from_card(cls, card: Mapping[str, Any]) -> Accuracy | None:
        """The cross-validated error in a model's card, if it has one."""
        figures = {
            key: value for key, value in card.get("cross_validation", {}).items() if key != "by"
        }
        return cls(**figures) if figures else None

    def __str__(self) -> str:
        scores = [f"{title}: {value:.3g}" for title, value in self.lesions.items()]
        return "\n".join(self._table() + scores if self.bscans else scores)

    def _table(self) -> list[str]:
        width = max(map(len, (*self.names, "boundary")))
        lines = [f"{'boundary':<{width}}  unsigned µm  signed µm"]
        for name, unsigned, signed in zip(
            self.names, self.unsigned_um, self.signed_um, strict=True
        ):
            lines.append(f"{name:<{width}}  {unsigned:11.2f}  {signed:+9.2f}")
        lines.append(f"{'all':<{width}}  {self.error_um:11.2f}")
        lines.append(f"{self.bscans} B-scans; the worst has {self.worst_bscan_um:.2f} µm.")
        if self.coverage is not None:
            lines.append(f"{self.coverage:.1%} of the labels lie within 1.96 std.")
        if self.missed:
            lines.append(f"{self.missed:.2%} of the labelled points got no boundary.")
        return lines


def cross_validation_text(card: Mapping[str, Any]) -> str | None:
    """The cross-validated error in a model's card as a table with its heading, if it has one."""
    accuracy = Accuracy.from_card(card)
    if accuracy is None:
        return None
    text = f"Cross-validated by {card['cross_validation']['by']}:\n{accuracy}"
    return text if card["cross_validation"]["by"] == "eye" else f"{text}\n{_ONE_EYE}"


def evaluate(
    examples: Sequence[LabelledScan],
    model: ModelLike = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Accuracy:
    """Segment the labelled B-scans, and compare each boundary wherever its name is labelled.

    B-scans with a lesion mask are scored by how well the boundaries enclose the lesions, and
    those with a fluid mask by their Dice.
    """
    loaded = load_model(model)
    names = [name for name in loaded.names if any(name in one.labelled_names for one in examples)]
    is_masked = any(one.fluid is not None for one in examples)
    has_lesions = any(one.lesions is not None for one in examples)
    if is_masked and not loaded.finds_fluid and not has_lesions:
        message = f"The model {loaded.name} finds no fluid, so the fluid masks cannot be scored."
        if not names:
            raise InputError(message)
        warnings.warn(message, InputWarning, stacklevel=2)
    if not (names or has_lesions or is_masked):
        raise InputError(
            f"The labels share no boundary with the model, which has {', '.join(loaded.names)}."
        )
    index = [loaded.names.index(name) for name in names]
    errors: list[np.ndarray] = []
    scores: list[dict[str, float]] = []
    fluid: list[dict[str, Overlap]] = []
    labelled = found = covered = 0
    annotated = [one for one in examples if one.annotated.size]
    for number, whole in enumerate(annotated):
        example = whole.select(whole.annotated).with_boundaries(names, pad=True)
        report = part(progress, number / len(annotated), (number + 1) / len(annotated))
        result = segment(example.scan, loaded, backend, report)
        axial = _axial_um(example, result.row_um)
        difference = result.boundaries[:, index] - example.boundaries
        errors.extend(difference * axial)
        labelled += np.isfinite(example.boundaries).sum()
        found += np.isfinite(difference).sum()
        covered += (np.abs(difference) <= STDS_FOR_95 * result.std[:, index]).sum()
        if example.lesions is not None:
            for mask, boundaries in zip(example.lesions, result.boundaries, strict=True):
                scores.append(lesion_scores(mask, loaded.names, boundaries, axial))
        for bscan, mask in enumerate(() if example.fluid is None else example.fluid):
            if patch := result.fluid_patch(bscan):
                fluid.append(overlaps(mask, patch.within(mask.shape), result.has_retina[bscan]))
    missed, coverage = float(1 - found / max(labelled, 1)), float(covered / max(found, 1))
    return Accuracy.from_errors(names, errors, scores, fluid, missed=missed, coverage=coverage)


def between_graders(examples: Sequence[LabelledScan]) -> Accuracy | None:
    """The second grader's distance from the first, on the scans that have both."""
    both = [example for example in examples if example.second is not None]
    if not both:
        return None
    names = list(dict.fromkeys(name for one in both for name in one.labelled_names))
    errors: list[np.ndarray] = []
    for example in (one.with_boundaries(names, pad=True) for one in both):
        assumed = axial_spacing(example.scan.data.shape, example.scan.spacing_um)
        errors.extend((example.second - example.boundaries) * _axial_um(example, assumed))
    return Accuracy.from_errors(names, errors)


def _axial_um(example: LabelledScan, assumed: float) -> float:
    """The stated size of a row, or else the assumed one, with a warning."""
    if np.isfinite(example.scan.spacing_um[1]):
        return example.scan.spacing_um[1]
    warnings.warn(
        f"The axial spacing is unknown, so the errors assume {assumed:.3g} µm a row. "
        "Give --spacing for true ones.",
        InputWarning,
        stacklevel=3,
    )
    return assumed
