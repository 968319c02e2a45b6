"""Gather what the stages give for each B-scan into one result, with how it was made."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.core.edits import AsRead
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.spacing import working_spacing
from octlayers.core.version import __version__
from octlayers.inference.ran_on import stage_devices
from octlayers.inference.scores import rescored
from octlayers.inference.stages.calibrated import Values
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View


def blank(
    scan: Scan, model: Model, view: View, nodes: np.ndarray, device: Backend, prior: str
) -> Segmentation:
    """A result with no B-scan segmented yet.

    A spacing that the retina contradicts is dropped, so that nothing is measured with it.
    """
    calibration, circle = model.calibration_or_raw, model.sees_circle(scan)
    pattern, as_read = "circle" if circle else scan.pattern, AsRead.of(scan)
    spacing = view.spacing_of(scan)
    axial, lateral = working_spacing(view.shape_within(scan.data.shape), spacing)
    return Segmentation.blank(
        model.names,
        scan.data.shape,
        nodes,
        spacing_um=spacing,
        laterality=scan.laterality,
        pattern=pattern,
        positions_um=scan.positions_um,
        first_bscan=scan.first_bscan,
        geometry=scan.geometry,
        affine=scan.affine,
        as_read=replace(as_read, facts={**as_read.facts, "pattern": pattern}),
        fibre_norm=model.fibre_norm if circle else None,
        error_model={
            name: getattr(calibration, name).tolist()
            for name in ("correlation", "lengths_um", "shared")
        },
        scan_fingerprint=scan.fingerprint(),
        model_name=model.name,
        model_checksum=model.checksum,
        settings={
            **asdict(model.settings),
            "prior": prior,
            "backend": device.name,
            "devices": stage_devices(model, device),
            "spacing_um": [None, view.axial_um or axial, lateral],
            **({} if view == AS_IT_IS else {"view": asdict(view)}),
        },
        version=__version__,
    )


def store(result: Segmentation, index: int, values: Values) -> None:
    """Put one B-scan into a result that is still being made."""
    for name, value in for_result(values, result).items():
        getattr(result, name)[index] = value


def for_result(values: Values, result: Segmentation) -> Values:
    """Freshly inferred values, with the error for the result's rows instead of inference's."""
    factor = result.row_um / result.segmented_at_um[0]
    return values | {"expected_error_um": values["expected_error_um"] * factor}


def finished(result: Segmentation) -> Segmentation:
    """Score the circles. That waits until now, since it needs the result's sides."""
    if result.fibre_norm is None:
        return result
    return rescored(result, np.flatnonzero(result.segmented).tolist(), was_circle=True)
