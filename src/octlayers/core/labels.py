"""A scan with boundaries that people drew or corrected, for training and evaluation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.scan import Scan

_MOST_OUTSIDE = 0.1  # if more of the labels lie outside the image, their unit is wrong


def stacked(curves: Mapping[str, np.ndarray]) -> tuple[tuple[str, ...], np.ndarray]:
    """Order named (B-scans, columns) curves from the top, comparing them where both are drawn."""

    def below(one: np.ndarray, other: np.ndarray) -> bool:
        both = np.isfinite(one - other)
        gap = (one - other)[both].mean() if both.any() else np.nanmean(one) - np.nanmean(other)
        return bool(gap > 0)

    names = sorted(curves, key=lambda name: sum(below(curves[name], c) for c in curves.values()))
    return tuple(names), np.stack([curves[name] for name in names], axis=1)


@dataclass(frozen=True)
class LabelledScan:
    """Sparse labels on a scan.

    Attributes
    ----------
    names
        The boundaries, top to bottom.
    boundaries : (B-scans, boundaries, columns) array
        0-based rows, NaN where unlabelled.
    second
        A second grader's labels, in the same shape.
    eye
        Scans with the same value stay in one fold of a cross-validation.
    healthy
        Whether the eye defines what is normal.
    no_retina : (B-scans, columns) bool array
        Where the scan is known to show no layers, such as the optic disc.
    """

    scan: Scan
    names: tuple[str, ...]
    boundaries: np.ndarray
    second: np.ndarray | None = None
    eye: str = ""
    healthy: bool = True
    no_retina: np.ndarray | None = None

    def __post_init__(self) -> None:
        bscans, rows, columns = self.scan.data.shape
        expected = (bscans, len(self.names), columns)
        for labels in (self.boundaries, self.second):
            if labels is not None and labels.shape != expected:
                raise InputError(
                    f"The labels have the shape {labels.shape}, but the scan needs {expected} "
                    "(B-scans, boundaries, columns)."
                )
        if len(set(self.names)) != len(self.names):
            raise InputError(f"Two boundaries have the same name: {', '.join(self.names)}.")
        known = self.boundaries[~np.isnan(self.boundaries)]
        if known.size == 0:
            raise InputError("No point is labelled.")
        if np.mean((known < -1) | (known > rows)) > _MOST_OUTSIDE or np.isinf(known).any():
            raise InputError(
                f"The labels reach from {known.min():g} to {known.max():g}, outside the scan's "
                f"{rows} rows. They must be rows, not µm."
            )

    @property
    def labelled(self) -> np.ndarray:
        """The indices of the B-scans that have any label."""
        return np.flatnonzero(np.isfinite(self.boundaries).any(axis=(1, 2)))

    def with_boundaries(self, names: Sequence[str]) -> LabelledScan:
        """Keep the given boundaries, in that order."""
        index = [self.names.index(name) for name in names]
        second = None if self.second is None else self.second[:, index]
        return replace(
            self, names=tuple(names), boundaries=self.boundaries[:, index], second=second
        )
