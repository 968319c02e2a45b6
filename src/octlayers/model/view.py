"""Where and how a picture shows its B-scan.

A device's own export is just the B-scan. A screenshot or a figure may have it in one panel beside
the fundus, dark on a bright ground, or resized. A *view* says which of these holds, so that the
model can be shown the B-scan as the device would have given it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from octlayers.core.scan import Scan, Spacing
from octlayers.model.band import Band, Frame, extract
from octlayers.model.intensity import without_markers


@dataclass(frozen=True)
class View:
    """How to get the B-scan out of a picture. By default, the whole picture is the B-scan.

    Attributes
    ----------
    inverted
        The tissue is dark on a bright ground.
    panel : (top, bottom, left, right)
        The part of the picture that holds the B-scan.
    axial_um
        The size of a row as the retina's thickness suggests it, where the stated or assumed one
        does not fit. It serves segmenting only.
    """

    inverted: bool = False
    panel: tuple[int, int, int, int] | None = None
    axial_um: float | None = None

    @classmethod
    def of_result(cls, settings: Mapping[str, Any]) -> View:
        """The view that a result's settings record."""
        stored = settings.get("view", {})
        panel = stored.get("panel")
        return cls(bool(stored.get("inverted")), panel and tuple(panel), stored.get("axial_um"))

    def spacing_of(self, scan: Scan) -> Spacing:
        """The scan's spacing, less what the retina contradicts."""
        return scan.spacing_um if self.axial_um is None else (scan.spacing_um[0], np.nan, np.nan)

    def edges_within(self, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
        """The B-scan's top, bottom, left and right. ``shape`` ends in the rows and columns."""
        return self.panel or (0, shape[-2], 0, shape[-1])

    def shape_within(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """The number of the B-scan's rows and columns. ``shape`` ends in the picture's."""
        top, bottom, left, right = self.edges_within(shape)
        return bottom - top, right - left

    def band(self, image: np.ndarray, spacing_um: Spacing, frame: Frame) -> Band:
        """Cut out the retina. The band's rows and columns refer to the whole picture."""
        columns = image.shape[1]
        top, bottom, left, right = self.edges_within(image.shape)
        image = image[top:bottom, left:right]
        if self.inverted:
            image = 255 - image if image.dtype == np.uint8 else -without_markers(image)
        if self.axial_um is not None:  # a lateral spacing is then no more to be trusted
            spacing_um = (np.nan, self.axial_um, np.nan)
        band = extract(image, spacing_um, frame)
        if self.panel is None:
            return band
        centre = np.pad(band.centre + top, (left, columns - right), "edge")
        return replace(band, centre=centre, nodes=band.nodes + left, span=slice(left, right))


AS_IT_IS = View()
