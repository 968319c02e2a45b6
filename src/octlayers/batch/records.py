"""A scan's record: its row of the summary, its maps, and what tells whether it is current.

path, series, result
    Where the scan and its result are.
stamp, sha256, options, read_as, checked
    The files, options, geometry and run against which the result was last checked.
result_stamp, result_id, corrections, edited
    The result as the row describes it.
own, given
    The user's columns: typed into the summary, and from the manifest.
map_stamp, preview_stamp, preview_bscan, grid_centre
    The files that were made from the result, and what they show.
other_norm
    Whether it is a circle whose scores would not compare with the study's others.
warnings, set_aside, kept
    What the row's message says besides the result's notes.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.analysis.quality import mutual_information, shape_term, volume_abnormality
from octlayers.analysis.thickness import side_notes
from octlayers.batch.columns import MUTUAL_INFORMATION, QUALITY_INDEX, SHAPE_TERM
from octlayers.batch.discovery import Entry
from octlayers.batch.measurements import Measured, fine_number, measurements, number
from octlayers.batch.sources import stamp_of
from octlayers.batch.thumbnails import thumbnails
from octlayers.core.files import display_name
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan, Spacing, checked_spacing
from octlayers.core.segmentation import Segmentation
from octlayers.io.scan_options import SIDE_TITLES

Record = dict[str, Any]
OK, NO_RETINA, FAILED, WAITING = "ok", "no retina", "failed", "waiting"
STATUSES = (FAILED, NO_RETINA, OK, WAITING)  # in the order of a review
FINISHED = (OK, NO_RETINA)
_OTHER_NORM = (
    "Its model lacks this run's norm for the RNFL, so its abnormality, percentiles and grades are "
    "left empty."
)
_SCAN_DIGITS = 8  # of a result's id, those that stand for its scan
_SET_BY_HAND = {"spacing_um": "spacing", "laterality": "eye", **SIDE_TITLES}


def new_record(entry: Entry) -> Record:
    """The record of a scan that has no result yet."""
    place = {"path": Path(display_name(entry.relative)).as_posix(), "series": entry.series}
    return from_row(entry.key, {"file": entry.name}, "") | place | {"result": entry.result}


def from_row(key: str, row: Mapping[str, str], shown_id: str) -> Record:
    """A record of which no more is known than what a row of the summary says."""
    name = row.get("file", key)
    return {
        "path": name,
        "series": None,
        "result": "",
        "options": {},
        "row": {"key": key, "file": name, "status": WAITING},
        "result_id": shown_id or None,
        "corrections": 0,
        "edited": False,
        "own": {},
        "given": {},
        "warnings": [],
        "set_aside": {},
    }


def migrated(record: Record) -> Record:
    """A record of any format, in today's. In format 1, a failure's record held the one before."""
    if "own" in record:
        return record
    row, earlier = record["row"], record.get("earlier", record)
    count = earlier["row"].get("corrections") or 0
    row = row | {"review": row.get("review") or earlier["row"].get("review")}
    changes = {"row": row, "corrections": count, "edited": count > 0}
    if row["status"] == FAILED:
        changes["maps"] = []
    return from_row(row["key"], {}, "") | earlier | changes


def restarted(record: Record) -> Record:
    """The record without anything that belongs to its result or its scan's pixels."""
    lasting = {name: record[name] for name in ("path", "series", "result", "given")}
    bare = from_row(record["row"]["key"], record["row"], "")
    return bare | lasting | {"set_aside": dict(record["set_aside"])}


def suspend(record: Record, entry: Entry, status: str, message: str) -> Record:
    """The record with a row that shows no numbers. The review and all else are kept."""
    row = {"key": entry.key, "file": entry.name, "status": status, "message": message}
    row |= {"review": record["row"].get("review")}
    return record | {"row": row, "maps": [], "warnings": [], "kept": None}


def is_protected(record: Record) -> bool:
    """Whether the result is made again only on request."""
    return bool(record["row"].get("review") or record["edited"])


def has_work(record: Record) -> bool:
    """Whether the record or its result holds anything of the user's."""
    return is_protected(record) or bool(record["own"])


def put_typed(record: Record, title: str, cell: str) -> str:
    """Keep a cell that cannot stay in its column in one beside it, whose title is returned."""
    record["own"][f"{title} (typed)"] = cell
    return f"{title} (typed)"


def result_id(result: Segmentation) -> str:
    """Stands for a result's scan and the way it was segmented. Corrections do not change it."""
    ways = (result.model_checksum, result.segmented_at_um, result.settings.get("prior"))
    scan, making = (
        hashlib.sha256(text.encode()).hexdigest() for text in (result.scan_fingerprint, repr(ways))
    )
    return scan[:_SCAN_DIGITS] + making[:4]


def is_other_scan(one: str | None, other: str | None) -> bool:
    """Whether two of ``result_id`` are both known, and of different scans."""
    return bool(one and other and one[:_SCAN_DIGITS] != other[:_SCAN_DIGITS])


def geometry_of(subject: Scan | Segmentation) -> dict[str, Any]:
    """What measuring needs to know besides the boundaries, under the attributes' names."""
    geometry = subject.geometry if isinstance(subject, Scan) else subject.fitted_geometry
    return {
        "spacing_um": [None if math.isnan(size) else size for size in subject.spacing_um],
        "laterality": subject.laterality,
        "pattern": subject.pattern,
        "first_bscan": subject.first_bscan,
        "first_ascan": geometry.first_ascan,
        "stated_sides": list(geometry.stated_sides),
    }


def spacing_to_measure(read_as: Record, options: Record, result: Segmentation) -> Spacing:
    """The scan's spacing. If the retina had to give the scale, only the user's rows and columns."""
    step, *sizes = read_as["spacing_um"]
    if result.estimated_row_um:
        sizes = (options.get("spacing_um") or [None] * 3)[1:]
    return checked_spacing([step, *sizes])


def describe(record: Record, result: Segmentation, path: Path) -> None:
    """Put the numbers and maps of a result, which is saved at ``path``, into its record."""
    with_norm = not (record.get("other_norm") and result.pattern == "circle")
    score, percentile = volume_abnormality(result) if with_norm else (np.nan, np.nan)
    errors = result.expected_error_um[np.isfinite(result.expected_error_um)]
    measured = measurements(result, with_norm) if result.has_retina.any() else Measured()
    notes = measured.notes if with_norm else (*measured.notes, _OTHER_NORM)
    numbers = {
        "expected_error_um": result.volume_error_um,
        "worst_bscan_um": errors.max() if errors.size else np.nan,
        "abnormality": score,
        "abnormality_percentile": percentile,
        "retina_share": result.has_retina.mean(),
    }
    by_hand = [f"The {_SET_BY_HAND[name]} was set by hand." for name in _by_hand(record, result)]
    maps = thumbnails(result) if errors.size else []
    if any(maps):
        notes = (*notes, *side_notes(result))
    record["row"] = {
        "key": record["row"]["key"],
        "file": record["row"]["file"],
        "review": review_of(record, result),
        "status": OK if errors.size else NO_RETINA,
        "eye": result.laterality,
        "pattern": result.pattern,
        "bscans": len(result.boundaries),
        "corrections": len(result.corrections),
        "message": " ".join(dict.fromkeys((*by_hand, *result.notes, *notes))),
        "result": record["result"],
        "model": result.model_name,
        "model_checksum": result.model_checksum,
        "os_rpe_edge": result.settings.get("os_rpe") or None,
        **{name: number(value) for name, value in numbers.items()},
        SHAPE_TERM: fine_number(shape_term(result)),
        MUTUAL_INFORMATION: fine_number(mutual_information(result)),
        QUALITY_INDEX: None,  # it depends on the other scans, so the summary fills it in
        **measured.cells,
    }
    record |= {
        "maps": maps,
        "grid_centre": measured.centre and list(measured.centre),
        "result_stamp": stamp_of([path]),
        "result_id": result_id(result),
        "corrections": len(result.corrections),
        "edited": bool(result.edited or by_hand or holds_scan(path)),
    }


def _by_hand(record: Record, result: Segmentation) -> list[str]:
    """What a result says otherwise than its scan and options did."""
    own, read_as = geometry_of(result), dict(record.get("read_as", {}))
    if result.geometry is None:  # its release read fewer sides
        read_as = {
            name: value for name, value in read_as.items() if own[name] or name not in SIDE_TITLES
        }
    if result.estimated_row_um and "spacing_um" in read_as:
        step, *sizes = spacing_to_measure(read_as, record["options"], result)
        # Segmenting drops a spacing that does not fit, which is not the user's doing.
        kept = (
            size if mine else None for size, mine in zip(sizes, own["spacing_um"][1:], strict=True)
        )
        read_as["spacing_um"] = [None if math.isnan(step) else step, *kept]
    return [name for name in _SET_BY_HAND if read_as.get(name, own[name]) != own[name]]


def review_of(record: Record, result: Segmentation) -> str | None:
    """New corrections count as a review, and that lapses when all are taken back."""
    review: str | None = record["row"].get("review")
    if len(result.corrections) == record["corrections"] or review == "reject":
        return review
    if len(result.corrections):
        return "corrected"
    return None if review == "corrected" and not result.edited else review
