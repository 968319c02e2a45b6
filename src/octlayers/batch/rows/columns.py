"""The summary's own columns."""

from __future__ import annotations

import re

from octlayers.analysis import elevation, fluid
from octlayers.analysis.thickness import CIRCLE_SECTORS, ETDRS_SECTORS
from octlayers.io import tables

DECISIONS = ("accept", "reject", "corrected")
COLUMNS = (
    "file", "status", "review", "eye", "pattern", "bscans", "expected_error_um", "worst_bscan_um",
    "abnormality", "abnormality_percentile", "retina_share", "corrections", "message", "result",
    "model", "model_checksum", "key", "os_rpe_edge", "revision",
)  # fmt: skip
SHAPE_TERM, MUTUAL_INFORMATION = "paper_shape_term", "paper_mutual_information"
QUALITY_INDEX = "paper_quality_index"
_SECTORS = "|".join([*ETDRS_SECTORS, *(f"circle {name}" for name in CIRCLE_SECTORS), "line all"])
_NAMED = "|".join(
    [SHAPE_TERM, MUTUAL_INFORMATION, QUALITY_INDEX, *elevation.COLUMNS, *fluid.COLUMNS]
)
_MEASURED = re.compile(
    rf".+ ({_SECTORS}) (interval )?um|coverage ({_SECTORS})|.+ volume mm3"
    rf"|rnfl circle ({'|'.join(CIRCLE_SECTORS)}) (percentile|grade)|{_NAMED.replace('_', ' ')}"
)


def looks_measured(title: str) -> bool:
    """Whether a title has the form of those that hold measurements."""
    return bool(_MEASURED.fullmatch(title.lower().replace("_", " ")))


def is_taken(title: str) -> bool:
    """Whether a column of the user's with this title could be mistaken for one of ours."""
    return tables.key(title) in map(tables.key, COLUMNS) or looks_measured(title)
