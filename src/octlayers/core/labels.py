"""A scan with boundaries that people drew or corrected, for training and evaluation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from octlayers.core.boundaries import OS_RPE_EDGES
from octlayers.core.errors import InputError
from octlayers.core.fluid_labels import FluidLabel, check_fluid
from octlayers.core.lesions import check_mask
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
    lesions : (B-scans, rows, columns) integer array
        Outlined lesions, by the values of ``Lesion``.
    os_rpe : {"", "rpe", "iz"}
        Whether OS-RPE is drawn on the RPE itself or on the interdigitation zone, if known.
    fluid, second_fluid : (B-scans, rows, columns) integer arrays
        Outlined fluid, by the values of ``FluidLabel``, and a second grader's.
    """

    scan: Scan
    names: tuple[str, ...]
    boundaries: np.ndarray
    second: np.ndarray | None = None
    eye: str = ""
    healthy: bool = True
    no_retina: np.ndarray | None = None
    lesions: np.ndarray | None = None
    os_rpe: str = ""
    fluid: np.ndarray | None = None
    second_fluid: np.ndarray | None = None

    @classmethod
    def without_points(cls, scan: Scan, **details: Any) -> LabelledScan:
        """A scan with no boundaries drawn: with only masks, or for a network to label.

        It is not ``healthy`` unless that is said.
        """
        bscans, _, columns = scan.data.shape
        details = {"healthy": False} | details
        return cls(scan, (), np.zeros((bscans, 0, columns), np.float32), **details)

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
        if self.lesions is not None:
            check_mask(self.lesions, self.scan.data.shape)
        for mask in (self.fluid, self.second_fluid):
            if mask is not None:
                check_fluid(mask, self.scan.data.shape)
        if self.os_rpe not in ("", *OS_RPE_EDGES):
            raise InputError(f"The edge of OS-RPE must be rpe or iz, not {self.os_rpe!r}.")
        known = self.boundaries[~np.isnan(self.boundaries)]
        if known.size == 0:
            return
        if np.mean((known < -1) | (known > rows)) > _MOST_OUTSIDE or np.isinf(known).any():
            raise InputError(
                f"The labels reach from {known.min():g} to {known.max():g}, outside the scan's "
                f"{rows} rows. They must be rows, not µm."
            )

    @property
    def labelled(self) -> np.ndarray:
        """The indices of the B-scans that have any labelled point."""
        return np.flatnonzero(np.isfinite(self.boundaries).any(axis=(1, 2)))

    @property
    def annotated(self) -> np.ndarray:
        """The indices of the B-scans with a labelled point, an outlined lesion or a fluid mask."""
        marked = np.isfinite(self.boundaries).any(axis=(1, 2))
        if self.lesions is not None:
            marked |= self.lesions.any(axis=(1, 2))
        if self.fluid is not None:
            marked |= self.fluid.min(axis=(1, 2)) != FluidLabel.UNSEEN
        return np.flatnonzero(marked)

    @property
    def labelled_names(self) -> tuple[str, ...]:
        """The boundaries that have any labelled point."""
        drawn = np.isfinite(self.boundaries).any(axis=(0, 2))
        return tuple(name for name, has in zip(self.names, drawn, strict=True) if has)

    def with_boundaries(self, names: Sequence[str], *, pad: bool = False) -> LabelledScan:
        """Keep the given boundaries, in that order. With ``pad``, those it lacks are unlabelled."""
        lacking = [name for name in names if name not in self.names]
        if lacking and not pad:
            raise InputError(f"The scan has no labels for {', '.join(lacking)}.")
        index = [[*self.names, *lacking].index(name) for name in names]

        def chosen(rows: np.ndarray) -> np.ndarray:
            empty = np.full((len(rows), len(lacking), rows.shape[2]), np.nan, np.float32)
            return np.concatenate([rows, empty], axis=1)[:, index]

        second = None if self.second is None else chosen(self.second)
        return replace(self, names=tuple(names), boundaries=chosen(self.boundaries), second=second)

    def select(self, bscans: Sequence[int] | np.ndarray) -> LabelledScan:
        """Return the given B-scans, with their labels, as a scan of their own."""
        index = np.asarray(bscans, int)
        names = ("second", "no_retina", "lesions", "fluid", "second_fluid")
        optional = {name: getattr(self, name) for name in names}
        return replace(
            self,
            scan=self.scan.select(index),
            boundaries=self.boundaries[index],
            **{name: array[index] for name, array in optional.items() if array is not None},
        )
