"""Segment held-out scans, and keep what calibration and the model card need of each B-scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np
from numpy.random import Generator

from octlayers.core.labels import LabelledScan
from octlayers.core.scan import Scan
from octlayers.core.spacing import axial_spacing
from octlayers.inference.segment import infer_scan
from octlayers.inference.stages.calibrated import shown_nodes
from octlayers.inference.stages.error_features import error_features
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.model.strangeness import strangeness
from octlayers.training.augment.draw import other_eye
from octlayers.training.degrade import degraded
from octlayers.training.fluid_scores import Overlap, overlaps
from octlayers.training.labelled_bands import grader_rows, labelled_bands, with_room
from octlayers.training.lesion_limits import lesion_rows
from octlayers.training.lesion_scores import lesion_scores

_GRAFTED_SHAPE = (224, 256)  # working columns and rows
_GRAFTS_PER_BSCAN = 2


class Kind(Enum):
    """What a trial's B-scan is."""

    DRAWN = "as it is, with labelled boundaries"
    OUTLINED = "as it is, with a lesion mask or no labels at all"
    DEGRADED = "with a gap or poor signal added"
    GRAFTED = "with a lesion grafted on"


@dataclass(frozen=True)
class Trial:
    """One held-out B-scan.

    Attributes
    ----------
    features : (nodes, boundaries, FEATURES) array
    errors : (nodes, boundaries) array
        Result less label in working rows, NaN where either is missing.
    error_um : (boundaries, columns) array
        The same at each point that a grader labelled.
    fluid
        By class, how the fluid that was found matches the mask.
    """

    features: np.ndarray
    errors: np.ndarray
    error_um: np.ndarray
    node_um: float
    abnormality: float
    eye: str
    healthy: bool
    kind: Kind
    strangeness: float = np.nan
    lesion_scores: Mapping[str, float] = field(default_factory=dict)
    fluid: Mapping[str, Overlap] = field(default_factory=dict)
    pixel_um2: float = np.nan
    other_device: bool = False


def make_trials(model: Model, example: LabelledScan, seed: int) -> list[Trial]:
    """Segment a scan as it is, and its labelled B-scans again in worse states."""
    rng = np.random.default_rng(seed)
    bscans = example.annotated if example.annotated.size else [len(example.scan.data) // 2]
    model = model.following(example.os_rpe)
    trials = _trials(model, example.select(bscans), None)
    if not example.labelled.size:
        return trials
    drawn = replace(example.select(example.labelled), lesions=None, fluid=None)
    spoiled = np.stack([degraded(image, rng).astype(np.float32) for image in drawn.scan.data])
    trials += _trials(model, replace(drawn, scan=drawn.scan.replace(array=spoiled)), Kind.DEGRADED)
    # Gaussian patches learn no grafts, so their errors there would only swamp the calibration.
    if isinstance(model.appearance, NetworkAppearance) and example.scan.pattern != "circle":
        for grafted in _grafted(model, drawn, rng):
            trials += _trials(model, grafted, Kind.GRAFTED)
    return trials


def _grafted(model: Model, example: LabelledScan, rng: Generator) -> list[LabelledScan]:
    """Scans of one B-scan each, with lesions grafted on the example's."""
    frame, scans = model.frame, []
    bands = [one for one in labelled_bands([example], with_room(frame)) if one.complete]
    for labelled in bands * _GRAFTS_PER_BSCAN:
        if crop := other_eye(labelled, _GRAFTED_SHAPE, True, rng):
            scan = Scan(crop.image.T, (None, frame.axial_um, frame.lateral_um))
            scans.append(LabelledScan(scan, example.names, crop.rows[:1], eye=example.eye))
    return scans


def _trials(model: Model, example: LabelledScan, kind: Kind | None) -> list[Trial]:
    """A trial for each B-scan. Without a ``kind`` they are as they were given."""
    scan, trials = example.scan, []
    model = model.for_scan(scan.data.shape[1], scan.spacing_um)
    axial = axial_spacing(scan.data.shape, scan.spacing_um)
    for index, inference, values in infer_scan(scan, model, range(len(scan.data))):
        band, found = inference.band, values["boundaries"]
        labels, scores = grader_rows(example, index)[0], {}
        own_kind = kind or (Kind.DRAWN if np.isfinite(labels).any() else Kind.OUTLINED)
        if example.lesions is not None:
            mask = example.lesions[index]
            labels = np.where(np.isnan(labels), lesion_rows(mask, model.names), labels)
            scores = lesion_scores(mask, model.names, found, axial)
        fluid = {}
        if example.fluid is not None and inference.fluid is not None:
            levels = inference.fluid.by_kind(found, model.names).within(scan.data.shape[1:])
            fluid = overlaps(example.fluid[index], levels, np.isfinite(found[0]))
        trial = Trial(
            features=error_features(inference, shown_nodes(model, inference, scan.data.shape[1])),
            errors=(found - labels)[:, np.rint(band.nodes).astype(int)].T / band.row_step,
            error_um=(found - example.boundaries[index]) * axial,
            node_um=band.width_um / len(band.nodes),
            abnormality=np.nan if scan.pattern == "circle" else values["abnormality"],
            eye=example.eye,
            healthy=example.healthy,
            kind=own_kind,
            strangeness=strangeness(values["terms"]),
            lesion_scores=scores,
            fluid=fluid,
            pixel_um2=axial * band.column_um,
            other_device=kind is None and model.settings.other_device,
        )
        trials.append(trial)
    return trials
