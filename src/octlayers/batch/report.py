"""The self-contained ``report.html``. Its script shows one page of the embedded rows at a time."""

from __future__ import annotations

import json
from collections.abc import Sequence
from importlib import resources

from octlayers.batch.study import Study
from octlayers.batch.thumbnails import SCALES
from octlayers.core.files import replacing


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
        for index, record in enumerate(study.records(ordered)):
            scan = [*map(study.shown_row(record).get, shown), record.get("maps", [])]
            if index > 0:
                file.write(",")
            # Without "<", no name can end the script element.
            file.write(json.dumps(scan).replace("<", "\\u003c") + "\n")
        file.write("]" + after)
