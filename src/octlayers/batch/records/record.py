"""A record is all that a study knows of one scan.

It holds the scan's row of the summary, what the user typed beside it, and enough about the files
to tell on the next run whether the row is still true. A *stamp* is a short text that changes
whenever a file does: see ``stamps.py``.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from octlayers.batch.discovery import Entry
from octlayers.core.edits import AsRead
from octlayers.core.files import display_name
from octlayers.io.scan_options import Options

OK, NO_RETINA, FAILED, WAITING = "ok", "no retina", "failed", "waiting"
STATUSES = (FAILED, NO_RETINA, OK, WAITING)  # in the order of a review
FINISHED = (OK, NO_RETINA)


@dataclass
class Row:
    """A scan's line in the summary. ``cells`` are its numbers and other columns, by title."""

    key: str
    file: str
    status: str = WAITING
    review: str | None = None
    notes: tuple[str, ...] = ()
    cells: dict[str, Any] = field(default_factory=dict)

    @property
    def message(self) -> str:
        """The notes as one text."""
        return " ".join(self.notes)

    def as_dict(self) -> dict[str, Any]:
        """Every cell by its title."""
        named = {"key": self.key, "file": self.file, "status": self.status, "review": self.review}
        return named | {"message": self.message} | self.cells


class Checked(NamedTuple):
    """The run that last looked at a scan. If the next differs in any of these, it looks again."""

    model_checksum: str
    version: str
    unlisted: bool  # the run had a manifest, without a row for the scan


@dataclass
class Record:
    """What a study knows of one scan. Paths are relative to the scans' folder or the study's."""

    row: Row

    # Where the scan and its result are
    path: str
    series: int | None = None
    result: str = ""

    # The user's columns, by title
    own: dict[str, str] = field(default_factory=dict)  # typed into the summary
    given: dict[str, str] = field(default_factory=dict)  # copied from the manifest

    # The scan's files and options, as a run last read them
    stamp: str | None = None
    sha256: str | None = None
    options: Options = field(default_factory=dict)
    as_read: AsRead | None = None
    next_as_read: AsRead | None = None  # set only while the result is saved with new options
    checked: Checked | None = None

    # The result that the row describes
    result_stamp: str | None = None
    result_id: str | None = None
    corrections: int = 0
    edited: bool = False  # what ``work.holds_work`` said of it
    adapted: bool = False  # it was segmented at another spacing or pattern than it has now
    other_norm: bool = False  # it is a circle whose RNFL norm is not the study's

    # What was drawn or computed from the result
    maps: list[str] = field(default_factory=list)  # the report's thumbnails
    grid_centre: list[float] | None = None
    map_stamp: str | None = None
    preview_bscan: int = 0
    preview_stamp: str | None = None

    # Notes that come before the row's own
    warnings: tuple[str, ...] = ()  # every run repeats these on the terminal
    set_aside: dict[str, str] = field(default_factory=dict)  # by the file that each speaks of
    kept: tuple[str, ...] = ()  # why the result was not made again, though it is out of date

    # Whatever another program has stored in the record
    extra: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, entry: Entry) -> Record:
        """The record of a scan that has no result yet."""
        path = Path(display_name(entry.relative)).as_posix()
        return cls(Row(entry.key, entry.name), path, entry.series, entry.result)

    @classmethod
    def named(cls, key: str, file: str, result_id: str | None = None) -> Record:
        """A stand-in for a lost record, from what a row of the summary still says."""
        return cls(Row(key, file), file, result_id=result_id)

    @property
    def key(self) -> str:
        """The scan's identifier."""
        return self.row.key

    @property
    def is_protected(self) -> bool:
        """Whether the result was reviewed or edited, and so is made again only on request."""
        return bool(self.row.review or self.edited)

    @property
    def has_work(self) -> bool:
        """Whether anything of the user's would be lost with the record, typed cells included."""
        return self.is_protected or bool(self.own)

    def placed_as(self, other: Record) -> Record:
        """A copy for the scan's file and the result's file that ``other`` names."""
        return replace(self, path=other.path, series=other.series, result=other.result)

    def restarted(self) -> Record:
        """A copy without anything that belongs to its result or to its scan's pixels."""
        bare = Record.named(self.key, self.row.file).placed_as(self)
        return replace(bare, given=self.given, set_aside=dict(self.set_aside))

    def suspended(self, status: str, *notes: str) -> Record:
        """A copy whose row shows no numbers. The review and all else are kept."""
        row = Row(self.key, self.row.file, status, self.row.review, notes)
        return replace(self, row=row, maps=[], warnings=(), kept=())

    def with_manifest(self, cells: Mapping[str, str] | None, titles: Collection[str]) -> Record:
        """A copy with the ``cells`` of its row in a manifest that has these ``titles``.

        A scan without a row keeps its earlier cells, under the titles that are still there. What
        the user had typed under such a title moves to a column beside it.
        """
        if cells is None:
            cells = {title: cell for title, cell in self.given.items() if title in titles}
        record = replace(self, given=dict(cells), own=dict(self.own))
        folded = {title.casefold(): cell for title, cell in cells.items()}
        for title, typed in self.own.items():
            if title.casefold() in folded:
                del record.own[title]
                if typed != folded[title.casefold()]:
                    record.put_beside(title, typed)
        return record

    def put_beside(self, title: str, cell: str) -> str:
        """Keep a typed cell that cannot stay in its column. Returns the title that it gets."""
        self.own[f"{title} (typed)"] = cell
        return f"{title} (typed)"
