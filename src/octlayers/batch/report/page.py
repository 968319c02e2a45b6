"""``report.html``. Its script shows one page of the embedded rows at a time."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources

from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import OK, Record
from octlayers.batch.report import previews
from octlayers.batch.report.courses import courses
from octlayers.batch.report.thumbnails import SCALES
from octlayers.core.files import replacing

# The B-scans of this many scans are in the file itself, and the others' beside their records.
# With all inside, the report of a large study would be too big for a browser.
EMBEDDED = 500


def write_report(study: StudyFolder, ordered: Sequence[str]) -> None:
    """List the scans whose keys are ``ordered`` worst first."""
    page, section = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.html", "courses.html")
    )
    before, after = page.replace("__SCALES__", json.dumps(SCALES)).split("__SCANS__")
    eyes = list(courses(study))
    after = after.replace(
        "__COURSES__", section.replace("__COURSES__", _inert(eyes)) if eyes else ""
    )
    shown = (
        "file",
        "status",
        "review",
        "eye",
        "expected_error_um",
        "abnormality_percentile",
        "total centre um",
        "message",
    )
    with replacing(study.folder / "report.html") as path, path.open("w", encoding="utf-8") as file:
        file.write(before + "[")
        embedded = 0
        for index, record in enumerate(study.load_all(ordered)):
            preview = _preview(study, record, embedded < EMBEDDED)
            embedded += bool(preview)
            scan = [*map(study.row_with_notes(record).get, shown), record.maps, preview]
            if index > 0:
                file.write(",")
            file.write(_inert(scan) + "\n")
        file.write("]" + after)


def _inert(content: object) -> str:
    """JSON without "<", so that no name can end the script element."""
    return json.dumps(content).replace("<", "\\u003c")


def _preview(study: StudyFolder, record: Record, embed: bool) -> tuple[int, str] | None:
    """The worst B-scan's number, and the address of its picture."""
    if record.row.status != OK or not previews.is_current(study, record):
        return None
    path = study.preview_path(record.key)
    address = path.relative_to(study.folder).as_posix()
    if embed:
        with suppress(OSError):  # a review has just removed it
            address = f"data:image/jpeg;base64,{base64.b64encode(path.read_bytes()).decode()}"
    return record.preview_bscan, address
