"""Why no retina was found in a scan."""

from __future__ import annotations

import numpy as np

from octlayers.core.scan import Scan
from octlayers.inference.preflight.viewing import CLEAR, can_be_judged, find_view
from octlayers.model.intensity import without_markers
from octlayers.model.loading import DEFAULT_MODEL, load_model
from octlayers.model.model import Model

_MOST_LABEL_VALUES = 24
_LEAST_ROWS, _LEAST_COLUMNS = 40, 48
_NOISE_CORRELATION = 0.2  # between neighbouring pixels; any structure gives more


def likely_cause(scan: Scan, model: Model) -> str:
    """A sentence for a scan in which the model found no retina at all."""
    image = without_markers(scan.data[len(scan.data) // 2])
    (rows, columns), values = image.shape, len(np.unique(image))
    if values == 1:
        return "The picture is blank: all its pixels have the same value."
    if values <= _MOST_LABEL_VALUES:
        return f"The picture has only {values} values, so it is probably labels or a drawing."
    if rows < _LEAST_ROWS or columns < _LEAST_COLUMNS:
        return f"With {rows} rows and {columns} columns, a B-scan is too small. Check the axes."
    if np.corrcoef(image[1:].ravel(), image[:-1].ravel())[0, 1] < _NOISE_CORRELATION:
        return "The picture is all noise: the scan missed the retina, or the file was misread."
    is_other = model.checksum != load_model().checksum
    if is_other and can_be_judged(model) and find_view(scan).retina >= CLEAR:
        return f"The model {model.name} does not fit this retina. Try {DEFAULT_MODEL}."
    return (
        "It looks like no B-scan of a retina, however it is turned, scaled or inverted. It may be "
        "a fundus picture or a photograph, or show only the optic disc or the front of the eye."
    )
