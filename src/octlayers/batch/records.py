"""A scan's record: its row of the summary, its maps, and what tells whether it is current."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.analysis.quality import volume_abnormality
from octlayers.analysis.thickness import measure
from octlayers.batch.thumbnails import thumbnails
from octlayers.core.boundaries import TOTAL
from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation, load_segmentation

Record = dict[str, Any]
OK, NO_RETINA, FAILED = "ok", "no retina", "failed"


def describe(record: Record, result: Segmentation, path: Path) -> None:
    """Put the numbers and maps of a result, which is saved at ``path``, into its record."""
    score, percentile = volume_abnormality(result)
    errors = result.expected_error_um[np.isfinite(result.expected_error_um)]
    measured, notes = _measurements(result) if errors.size else ({}, ())
    numbers = {
        "expected_error_um": result.volume_error_um,
        "worst_bscan_um": errors.max() if errors.size else np.nan,
        "abnormality": score,
        "abnormality_percentile": percentile,
        "retina_share": result.has_retina.mean(),
        **measured,
    }
    record["row"] |= {
        "status": OK if errors.size else NO_RETINA,
        "eye": result.laterality,
        "pattern": result.pattern,
        "bscans": len(result.boundaries),
        "corrections": len(result.corrections),
        "message": " ".join((*result.notes, *notes)),
        "result": record["result"],
        "model": result.model_name,
        "model_checksum": result.model_checksum,
        **{
            name: round(float(value), 3) if np.isfinite(value) else None
            for name, value in numbers.items()
        },
    }
    if len(result.corrections) and not record["row"].get("review"):
        record["row"]["review"] = "corrected"
    record |= {"maps": thumbnails(result), "result_stamp": stamp_of([path])}


def refreshed(record: Record, folder: Path) -> Record:
    """The record with the numbers of its result in ``folder``, if the user has changed that."""
    if record["row"]["status"] != FAILED:
        path = folder / record["result"]
        if record.get("result_stamp") != stamp_of([path]):
            describe(record, load_segmentation(path), path)
    return record


def stamp_of(files: list[Path]) -> str:
    """Changes when a file does, without reading it."""
    states = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]
    return hashlib.sha256(repr(states).encode()).hexdigest()[:16]


def _measurements(result: Segmentation) -> tuple[dict[str, float], tuple[str, ...]]:
    """Summary columns and notes. Without the laterality, nasal and temporal stay empty."""
    try:
        # The other sectors are the same in either eye.
        measured = measure(result, laterality=result.laterality or "OD")
    except InputError as error:
        return {}, (str(error),)
    eye_unknown = measured.kind == "etdrs" and result.laterality is None
    values: dict[str, float] = {}
    for row in measured.rows():
        layer = row["layer"]
        sector = row["sector"] if measured.kind == "etdrs" else f"{measured.kind} {row['sector']}"
        cells = {f"{layer} {sector} um": row["thickness_um"]}
        if layer == TOTAL:
            cells[f"{layer} {sector} interval um"] = row["thickness_high_um"] - row["thickness_um"]
            cells[f"coverage {sector}"] = row["coverage"]
        if sector == "all":
            cells[f"{layer} volume mm3"] = row["volume_mm3"]
        if eye_unknown and sector.endswith(("nasal", "temporal")):
            cells = dict.fromkeys(cells, np.nan)
        values |= cells
    if not eye_unknown:
        return values, measured.notes
    notes = [note for note in measured.notes if note != measured.eye_warning]
    return values, (*notes, "The laterality is unknown, so nasal and temporal are left empty.")
