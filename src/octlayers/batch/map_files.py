"""Each scan's full thickness maps, in a file that NumPy alone can open.

A file is removed before its result changes, so one that is there is never out of date.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from octlayers.analysis.elevation import elevation_map, has_elevation
from octlayers.analysis.fluid import fluid_maps
from octlayers.analysis.thickness import thickness_map
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import OK, Record
from octlayers.batch.records.stamps import stamp_of
from octlayers.core.boundaries import layer_spans
from octlayers.core.files import replacing
from octlayers.core.segmentation import Segmentation


def is_current(study: StudyFolder, record: Record) -> bool:
    """Whether the file is as it was written for this result, or the study keeps none."""
    path = study.maps_of(record)
    return path is None or record.map_stamp == _stamp(study, record, path)


def update(study: StudyFolder, record: Record, result: Segmentation) -> None:
    """Write the maps of a result that the record describes, if the study keeps them."""
    path = study.maps_of(record)
    if path is None or is_current(study, record):
        return
    path.unlink(missing_ok=True)
    has_thickness = len(result.names) > 1 and math.isfinite(result.spacing_um[1])
    if record.row.status == OK and has_thickness:
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **_arrays(record, result))
    record.map_stamp = _stamp(study, record, path)


def _stamp(study: StudyFolder, record: Record, path: Path) -> str:
    return stamp_of([study.folder / record.result, path])


def _arrays(record: Record, result: Segmentation) -> dict[str, np.ndarray]:
    layers = list(layer_spans(result.names))
    arrays = {
        "layers": np.array(layers),
        "thickness_um": np.array([thickness_map(result, one) for one in layers], np.float32),
        "spacing_um": np.array(result.spacing_um),
        "eye": np.array(result.laterality or ""),
        "pattern": np.array(result.pattern),
        "first_bscan": np.array(result.first_bscan or ""),
        "first_ascan": np.array(result.first_ascan or ""),
        "fovea": np.array(record.grid_centre or [math.nan] * 2),
        "notes": np.array(record.row.message),
    }
    if has_elevation(result):
        arrays["elevation_um"] = elevation_map(result).astype(np.float32)
    if result.fluid:
        arrays["fluid_um"] = fluid_maps(result).astype(np.float32)
    return arrays
