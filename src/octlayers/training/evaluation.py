"""Errors against labels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.labels import LabelledScan
from octlayers.core.progress import Progress, part
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.inference.segment import segment
from octlayers.model.loading import ModelLike, load_model


@dataclass(frozen=True)
class Accuracy:
    """Distances in µm: means over a B-scan's labelled points, averaged over B-scans.

    A signed error is positive where the result lies below the label. ``missed`` is the share
    of labelled points with no result, and ``coverage`` that of the others within 1.96 std.
    """

    names: Sequence[str]
    unsigned_um: Sequence[float]
    signed_um: Sequence[float]
    error_um: float
    worst_bscan_um: float
    bscans: int
    missed: float | None = None
    coverage: float | None = None

    @classmethod
    def from_errors(
        cls, names: Sequence[str], errors_um: Iterable[np.ndarray], **shares: float
    ) -> Accuracy:
        """Summarise one (boundaries, columns) array per B-scan, NaN where there is no error."""
        errors = [np.ma.masked_invalid(one) for one in errors_um if np.isfinite(one).any()]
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
        return "\n".join(lines)


def cross_validation_text(card: Mapping[str, Any]) -> str | None:
    """The cross-validated error in a model's card as a table with its heading, if it has one."""
    accuracy = Accuracy.from_card(card)
    if accuracy is None:
        return None
    return f"Cross-validated by {card['cross_validation']['by']}:\n{accuracy}"


def evaluate(
    examples: Sequence[LabelledScan],
    model: ModelLike = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Accuracy:
    """Segment the labelled B-scans and compare the boundaries that have the same name."""

    loaded = load_model(model)
    names = [name for name in loaded.names if all(name in one.names for one in examples)]
    if not names or not examples:
        raise InputError(
            f"The labels share no boundary with the model, which has {', '.join(loaded.names)}."
        )
    index = [loaded.names.index(name) for name in names]
    errors: list[np.ndarray] = []
    labelled = found = covered = 0
    for number, example in enumerate(examples):
        axial, bscans = _axial_um(example), example.labelled
        report = part(progress, number / len(examples), (number + 1) / len(examples))
        result = segment(example.scan.select(bscans), loaded, backend, report)
        labels = example.with_boundaries(names).boundaries[bscans]
        difference = result.boundaries[:, index] - labels
        errors.extend(difference * axial)
        labelled += np.isfinite(labels).sum()
        found += np.isfinite(difference).sum()
        covered += (np.abs(difference) <= STDS_FOR_95 * result.std[:, index]).sum()
    shares = {"missed": float(1 - found / labelled), "coverage": float(covered / max(found, 1))}
    return Accuracy.from_errors(names, errors, **shares)


def between_graders(examples: Sequence[LabelledScan]) -> Accuracy | None:
    """The second grader's distance from the first, on the scans that have both."""
    both = [example for example in examples if example.second is not None]
    if not both:
        return None
    names = [name for name in both[0].names if all(name in one.names for one in both)]
    errors: list[np.ndarray] = []
    for example in (one.with_boundaries(names) for one in both):
        errors.extend((example.second - example.boundaries) * _axial_um(example))
    return Accuracy.from_errors(names, errors)


def _axial_um(example: LabelledScan) -> float:
    if np.isnan(example.scan.spacing_um[1]):
        raise InputError("Errors in µm need the axial spacing, which is unknown. Give --spacing.")
    return example.scan.spacing_um[1]
