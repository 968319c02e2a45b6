"""``report.html``. Its script shows one page of the embedded rows at a time."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources

from octlayers.batch import previews
from octlayers.batch.records import OK, Record
from octlayers.batch.study import Study
from octlayers.batch.thumbnails import SCALES
from octlayers.core.files import replacing

# The B-scans of this many scans are in the file itself, and the others' beside their records.
# With all inside, the report of a large study would be too big for a browser.
EMBEDDED = 500


def write_report(study: Study, keys: Sequence[str]) -> None:
    """List the scans worst first."""
    page = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    before, after = page.replace("__SCALES__", json.dumps(SCALES)).split("__SCANS__")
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
        ordered = [row["key"] for row in study.worst_first(keys)]
        embedded = 0
        for index, record in enumerate(study.records(ordered)):
            preview = _preview(study, record, embedded < EMBEDDED)
            embedded += bool(preview)
            scan = [*map(study.shown_row(record).get, shown), record.get("maps", []), preview]
            if index > 0:
                file.write(",")
            # Without "<", no name can end the script element.
            file.write(json.dumps(scan).replace("<", "\\u003c") + "\n")
        file.write("]" + after)


def _preview(study: Study, record: Record, embed: bool) -> tuple[int, str] | None:
    """The worst B-scan's number, and the address of its picture."""
    if record["row"]["status"] != OK or not previews.is_current(study, record):
        return None
    path = study.preview_path(record["row"]["key"])
    address = path.relative_to(study.folder).as_posix()
    if embed:
        with suppress(OSError):  # a review has just removed it
            address = f"data:image/jpeg;base64,{base64.b64encode(path.read_bytes()).decode()}"
    return record["preview_bscan"], address
