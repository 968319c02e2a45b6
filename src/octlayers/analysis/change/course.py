"""Several visits of one eye, each compared with the first."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.analysis.change.outcome import Change


@dataclass(frozen=True)
class Course:
    """``visits`` names all visits in order, and ``changes`` has one for each but the first."""

    visits: tuple[str, ...]
    changes: tuple[Change, ...]

    @property
    def kind(self) -> str:
        """As in a ``Change``."""
        return self.changes[0].kind

    @property
    def layers(self) -> tuple[str, ...]:
        """Those that every change has."""
        first, *others = self.changes
        return tuple(layer for layer in first.layers if all(layer in one.layers for one in others))

    def of_layer(self, layer: str) -> tuple[np.ndarray, np.ndarray]:
        """A layer's change and its interval as (visits, sectors). Both are 0 at the first."""
        rows = [(one.change_um, one.interval_um, one.layers.index(layer)) for one in self.changes]
        values = np.array([(change[row], half[row]) for change, half, row in rows])
        change, half = np.pad(values, ((1, 0), (0, 0), (0, 0))).swapaxes(0, 1)
        return change, half

    def rows(self) -> list[dict[str, Any]]:
        """The ``Change.rows`` of all later visits, each with its ``visit`` and ``baseline``."""
        return [
            {"visit": visit, "baseline": self.visits[0], **row}
            for visit, change in zip(self.visits[1:], self.changes, strict=True)
            for row in change.rows()
        ]
