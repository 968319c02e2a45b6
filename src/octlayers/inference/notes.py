"""What the user should know about a result."""

import numpy as np

from octlayers.core.notes import NOTHING_FOUND, SPACING_DROPPED
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.preflight.diagnosis import likely_cause
from octlayers.model.model import Model
from octlayers.model.strangeness import strangeness
from octlayers.model.view import View

_SWAPPED_WITHIN = 0.3  # the lateral spacing is within this share of what the rows seem to be


def notes(scan: Scan, model: Model, result: Segmentation) -> tuple[str, ...]:
    """How the scan was read, what was assumed, and where there are no boundaries."""
    found = [*scan.notes, *_on_view(scan, result), *_unfamiliar(model, result)]
    if model.calibration is None:
        found.append("This model is not calibrated, so its error bars are too narrow.")
    if not result.has_retina.any():
        found.append(f"{NOTHING_FOUND} {likely_cause(scan, model)}")
    return result.replace(notes=tuple(found)).with_current_notes().notes


def _on_view(scan: Scan, result: Segmentation) -> list[str]:
    view, found = View.of_result(result.settings), []
    if view.inverted:
        found.append("The picture is inverted: the tissue is dark on a bright ground.")
    if view.panel and view.shape_within(scan.data.shape)[1] < scan.data.shape[2]:
        left, right = view.panel[2:]
        found.append(f"The picture has several panels. The B-scan is in columns {left} to {right}.")
    if view.axial_um is not None and np.isfinite(scan.spacing_um[1:]).any():
        axial, lateral = scan.spacing_um[1:]
        are_swapped = abs(np.log(lateral / view.axial_um)) < _SWAPPED_WITHIN
        hint = "The two may be swapped" if are_swapped else "Check their unit, and any resizing"
        sizes = ((axial, "row"), (lateral, "column"))
        stated = " and ".join(f"{um:.3g} µm a {part}" for um, part in sizes if np.isfinite(um))
        found.append(
            f"{SPACING_DROPPED}{stated}, does not fit the retina, so it was dropped. {hint}. "
            "Give the right spacing to measure."
        )
    return found


def _unfamiliar(model: Model, result: Segmentation) -> list[str]:
    """A note on the B-scans that fit the model worse than nearly all that it was tried on."""
    if model.familiar_up_to is None or result.model_checksum != model.checksum:
        return []
    strange = [
        n for n, terms in enumerate(result.terms) if strangeness(terms) > model.familiar_up_to
    ]
    if not strange:
        return []
    subject = "This scan is"
    if len(result.terms) > 1:
        subject = f"{len(strange)} of the B-scans, starting with number {strange[0]}, are"
    return [
        f"{subject} unlike anything that the model was trained on. The boundaries may be wrong "
        "by more than their error bars: look at them."
    ]
