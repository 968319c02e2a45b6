"""What a DICOM file says of one B-scan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.core.scan import eye_from_text
from octlayers.io.headers import known_um

_LOCATION, _MEASURES = "OphthalmicFrameLocationSequence", "PixelMeasuresSequence"
# What converters write, as both spacings, when they know neither.
_PLACEHOLDERS_UM = (2, 15, 20, 1000)


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a dataset, counted from 0."""

    dataset: Any
    index: int

    def value(self, group: str, field: str) -> Any:
        """A value from the frame's functional group, or the shared one, or the top level."""
        own = self.dataset.get("PerFrameFunctionalGroupsSequence", [])
        shared = self.dataset.get("SharedFunctionalGroupsSequence", [])
        for groups in (*([own[self.index]] if self.index < len(own) else []), *shared):
            for item in groups.get(group, []):
                if item.get(field) is not None:
                    return item.get(field)
        return self.dataset.get(field)

    @property
    def eye(self) -> str | None:
        """The eye, if the file names it."""
        sides = (
            self.dataset.get("ImageLaterality"),
            self.dataset.get("Laterality"),
            self.value("FrameAnatomySequence", "FrameLaterality"),
        )
        return next(filter(None, map(eye_from_text, sides)), None)

    @property
    def maker(self) -> str:
        """The device's manufacturer, in lower case."""
        return str(self.dataset.get("Manufacturer")).lower()

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return self.dataset.Rows, self.dataset.Columns

    @property
    def stated_spacing_um(self) -> tuple[float, float]:
        """The axial and the lateral spacing, or NaN."""
        axial, lateral = self.value(_MEASURES, "PixelSpacing") or (None, None)
        return known_um(axial, 1000), known_um(lateral, 1000)

    @property
    def has_placeholder_spacing(self) -> bool:
        """Whether its spacing is one that converters make up."""
        axial, lateral = self.stated_spacing_um
        return axial == lateral and any(math.isclose(axial, size) for size in _PLACEHOLDERS_UM)

    def measure_um(self, field: str) -> float:
        """One of its other pixel measures, or NaN."""
        return known_um(self.value(_MEASURES, field), 1000)

    @property
    def corner(self) -> Any:
        """Its first pixel's x, y and z in the patient, in mm."""
        return self.value("PlanePositionSequence", "ImagePositionPatient")

    @property
    def axes(self) -> Any:
        """The directions in the patient of its rows, then of its columns."""
        return self.value("PlaneOrientationSequence", "ImageOrientationPatient")

    @property
    def form(self) -> str | None:
        """LINEAR, NONLINEAR, or TRANSVERSE for a picture that lies flat on the fundus."""
        return self.value(_LOCATION, "OphthalmicImageOrientation")

    @property
    def localizer_uid(self) -> str | None:
        """The fundus picture that ``trace`` refers to."""
        return self.value(_LOCATION, "ReferencedSOPInstanceUID")

    @property
    def trace(self) -> np.ndarray:
        """(points, 2): the rows and columns of its ends, or of all A-scans, on that picture."""
        pairs = np.atleast_1d(self.value(_LOCATION, "ReferenceCoordinates") or []).astype(float)
        usable = len(pairs) % 2 == 0 and np.isfinite(pairs).all()
        return pairs.reshape(-1, 2) if usable else np.zeros((0, 2))

    @property
    def is_circle(self) -> bool:
        """Whether it is curved, and not so little that its ends lie far apart."""
        trace = self.trace
        if len(trace) < 3:
            return self.form == "NONLINEAR"
        length = np.linalg.norm(np.diff(trace, axis=0), axis=1).sum()
        return bool(np.linalg.norm(trace[-1] - trace[0]) < length / 2)
