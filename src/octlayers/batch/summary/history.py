"""What the summary has shown so far, which is kept in ``records/summary.json``.

A spreadsheet may save an old copy over a newer file, and a user may put one back. So each row has
a *revision*, which names the result, the review, the user's columns and the cells that the row
showed when it was written. The history finds those again, and only what differs was typed.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from octlayers.batch.records.folder import read_json, write_json
from octlayers.batch.records.record import Record
from octlayers.batch.rows.paper_index import Ranges

Cells = dict[str, str]  # by title
_NO_REVIEW = "none"
_NOT_TYPED = ("file", "revision")


@dataclass(frozen=True)
class Shown:
    """What a row showed when it was written. Whatever its revision does not tell is None."""

    result_id: str | None
    review: str | None
    titles: list[str] | None
    cells: Cells | None


@dataclass
class History:
    """All that must be remembered from one writing of the summary to the next."""

    keys: list[str] | None = None  # the scans of the last run, in order
    term_ranges: Ranges = field(default_factory=dict)

    # Titles
    ours: list[str] = field(default_factory=list)  # every one that we have filled in
    own: list[str] = field(default_factory=list)  # the user's, typed or from the manifest
    given: list[str] = field(default_factory=list)  # those among them from the manifest
    earlier_own: list[list[str]] = field(default_factory=list)  # ``own`` at each writing

    # By key, the review and the user's cells of each row that has any
    rows: dict[str, Cells] = field(default_factory=dict)
    earlier_rows: dict[str, list[Cells]] = field(default_factory=dict)

    # By name, each file as last seen: its "digest", and then either the "own" and "measured"
    # titles that we wrote, or the cells that were "taken" from it
    files: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> History:
        """The history in a file. It is empty if that is missing or damaged."""
        plain = read_json(path)
        if "rows" not in plain:  # format 2 knew only the cells that were last seen
            files = plain.get("files", {})
            plain["rows"] = files.get("summary.csv", {}).get("cells", {})
            plain["files"] = {name: {"digest": file["digest"]} for name, file in files.items()}
        return cls(**{one.name: plain[one.name] for one in fields(cls) if one.name in plain})

    def write(self, path: Path) -> None:
        """Write it atomically."""
        write_json(path, vars(self))

    def note(self, record: Record, titles: list[str]) -> str:
        """Remember a record's review and cells. Returns the revision of a row that shows them."""
        cells = {title: cell for title, cell in (record.own | record.given).items() if cell}
        review = record.row.review
        revision = f"r{record.result_id or ''}/{review or _NO_REVIEW}"
        revision += f"/{_digest(titles)}/{_digest(cells)}"
        if review:
            cells["review"] = review
        if cells != _typed(self.rows.get(record.key, {})):
            self.drop(record.key)
        if cells:
            self.rows[record.key] = cells | {"file": record.row.file, "revision": revision}
        if titles not in self.earlier_own:
            self.earlier_own.append(titles)
        return revision

    def drop(self, key: str) -> None:
        """Move a row's cells to the past."""
        cells = _typed(self.rows.pop(key, {}))
        if cells and cells not in self.earlier_rows.setdefault(key, []):
            self.earlier_rows[key].append(cells)

    def versions(self, key: str) -> list[Cells]:
        """Each state that a row's review and cells have had, the latest last."""
        return [*self.earlier_rows.get(key, []), _typed(self.rows.get(key, {}))]

    def shown(self, key: str, revision: str) -> Shown:
        """What a row with this revision showed."""
        result_id, review, titles, cells, *_ = [*revision.lower()[1:].split("/"), "", "", ""]
        if not self.files:  # the records may be lost as well, so all that the row has counts
            return Shown(result_id or None, None, None, None)
        versions = [_without_review(version) for version in self.versions(key)]
        return Shown(
            result_id or None,
            "" if review == _NO_REVIEW else review or None,
            next((one for one in self.earlier_own if _digest(one) == titles), None),
            next((one for one in [{}, *versions] if _digest(one) == cells), None),
        )


def _typed(cells: Cells) -> Cells:
    return {title: cell for title, cell in cells.items() if title not in _NOT_TYPED}


def _without_review(cells: Cells) -> Cells:
    return {title: cell for title, cell in cells.items() if title != "review"}


def _digest(content: list[str] | Cells) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:6]
