"""A training crop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class Crop:
    """An image with its labels, which are those of ``LabelledBand`` as rows of the crop.

    ``names_edge`` says whether graders chose the edge ``os_rpe``, rather than the model.
    """

    image: np.ndarray
    rows: np.ndarray
    spread: np.ndarray
    limits: np.ndarray
    usable: np.ndarray
    os_rpe: str
    names_edge: bool

    def forget(self, columns: np.ndarray | slice) -> None:
        """Drop the labels of some columns."""
        self.rows[..., columns] = self.limits[..., columns] = np.nan
