"""What the user should know about a result."""

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.model.model import Model
from octlayers.model.strangeness import strangeness


def notes(scan: Scan, model: Model, result: Segmentation) -> tuple[str, ...]:
    """How the scan was read, what was assumed, and where there are no boundaries."""
    found = [*scan.notes, *_unfamiliar(model, result)]
    if model.calibration is None:
        found.append("This model is not calibrated, so its error bars are too narrow.")
    return result.replace(notes=tuple(found)).with_current_notes().notes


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
