"""What the user should know about a result."""

import math

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.spacing import working_spacing
from octlayers.model.model import Model
from octlayers.model.strangeness import strangeness


def notes(scan: Scan, model: Model, result: Segmentation) -> tuple[str, ...]:
    """What was assumed, and where there are no boundaries."""
    found = scan.spacing_warnings()
    assumed = working_spacing(scan.data.shape, scan.spacing_um)
    for axis, given, used in zip(("axial", "lateral"), scan.spacing_um[1:], assumed, strict=True):
        if math.isnan(given):
            found.append(f"The {axis} spacing is unknown; {used:.3g} µm was assumed.")
    if model.calibration is None:
        found.append("This model is not calibrated, so its error bars are too narrow.")
    missing = ~result.has_retina[result.segmented]
    if missing.any():
        found.append(
            f"No usable retina in {missing.sum():,} of {missing.size:,} A-scans, on "
            f"{missing.any(axis=1).sum()} of {len(missing)} B-scans (optic disc, cut off, "
            "mirrored or blank): the boundaries are NaN there."
        )
    return (*found, *_unfamiliar(model, result))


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
