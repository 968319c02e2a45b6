"""What the user should know about a result."""

import numpy as np

from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.preflight.diagnosis import likely_cause
from octlayers.inference.preflight.stacks import stacked_bscans
from octlayers.inference.preflight.viewing import can_be_judged
from octlayers.inference.scores import score_notes
from octlayers.model.model import Model
from octlayers.model.strangeness import strangeness
from octlayers.model.view import View

_SWAPPED_WITHIN = 0.3  # the lateral spacing is within this share of what the rows seem to be


def notes(scan: Scan, model: Model, result: Segmentation) -> tuple[str, ...]:
    """How the scan was read, what was assumed, and where there are no boundaries."""
    found = [*scan.notes, *_on_view(scan, result), *_unfamiliar(model, result)]
    if len(scan.data) == 1 and can_be_judged(model) and (count := stacked_bscans(scan.data[0])) > 1:
        found.append(Note(Code.STACKED, count=count))
    found += score_notes(result, model)
    if not model.knows_its_error:
        found.append(Note(Code.ERROR_UNKNOWN))
    if tuned := model.card.get("fine_tuned"):
        found.append(Note(Code.FINE_TUNED, base=tuned["from"]))
    if model.calibration is None:
        found.append(Note(Code.UNCALIBRATED))
    elif result.settings["other_device"] and model.devices.widening > 1:
        found.append(Note(Code.OTHER_DEVICE, widening=model.devices.widening))
    if not result.has_retina.any():
        found.append(Note(Code.NOTHING_FOUND, cause=likely_cause(scan, model)))
    return result.replace(notes=tuple(found)).with_current_notes().notes


def _on_view(scan: Scan, result: Segmentation) -> list[Note]:
    view, found = View.of_result(result.settings), []
    if view.inverted:
        found.append(Note(Code.INVERTED))
    if view.panel and view.shape_within(scan.data.shape)[1] < scan.data.shape[2]:
        left, right = view.panel[2:]
        found.append(Note(Code.PANELS, left=left, right=right))
    if view.axial_um is not None and np.isfinite(scan.spacing_um[1:]).any():
        axial, lateral = scan.spacing_um[1:]
        are_swapped = abs(np.log(lateral / view.axial_um)) < _SWAPPED_WITHIN
        sizes = ((axial, "row"), (lateral, "column"))
        stated = " and ".join(f"{um:.3g} µm a {part}" for um, part in sizes if np.isfinite(um))
        code = Code.SPACING_SWAPPED if are_swapped else Code.SPACING_DROPPED
        found.append(Note(code, stated=stated))
    return found


def _unfamiliar(model: Model, result: Segmentation) -> list[Note]:
    """A note on the B-scans that fit the model worse than nearly all that it was tried on."""
    if model.familiar_up_to is None or result.model_checksum != model.checksum:
        return []
    strange = [
        n for n, terms in enumerate(result.terms) if strangeness(terms) > model.familiar_up_to
    ]
    if not strange:
        return []
    if len(result.terms) == 1:
        return [Note(Code.UNFAMILIAR_SCAN)]
    return [Note(Code.UNFAMILIAR_BSCANS, count=len(strange), first=strange[0])]
