"""A training crop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from octlayers.core.fluid_labels import ANYTHING


@dataclass
class Crop:
    """An image with its labels, which are those of ``LabelledBand`` as rows of the crop.

    ``fluid`` has the shape of the image, and the bits of the answers that may be right there.
    """

    image: np.ndarray
    rows: np.ndarray
    spread: np.ndarray
    limits: np.ndarray
    usable: np.ndarray
    os_rpe: str
    fluid: np.ndarray

    def forget(self, columns: np.ndarray | slice) -> None:
        """Drop the labels of some columns."""
        self.rows[..., columns] = self.limits[..., columns] = np.nan
        self.fluid[columns] = ANYTHING
