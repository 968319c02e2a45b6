"""The files of a batch's output folder, and the locks on them.

The records are the truth. Each is written atomically under its own lock, so a run can be killed
at any moment, and the summary and the report are made from them.
"""

from __future__ import annotations

import json
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from octlayers.batch.discovery import MAPS, STUDY_FILE, are_study_details
from octlayers.batch.records import layout
from octlayers.batch.records.locks import locked
from octlayers.batch.records.record import FINISHED, Record
from octlayers.core.errors import InputError, NewerFormatError
from octlayers.core.files import PathLike, replacing

KEY = re.compile(r"k[0-9a-f]{19}")


class Superseded(InputError):
    """A later run has taken over the folder, so this one must write no more."""


class StudyFolder:
    """Reads and writes the records. Whoever changes one holds its ``lock`` meanwhile."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.summary = self.folder / "summary.csv"

    def details(self) -> dict[str, Any]:
        """What ``study.json`` says, or nothing if there is none of ours."""
        details = read_json(self.folder / STUDY_FILE)
        if not are_study_details(details):
            return {}
        if details["format_version"] > layout.VERSION:
            raise NewerFormatError(
                f"{self.folder}: a newer release wrote this study. Upgrade napari-oct-layers."
            )
        return details

    def remember_source(self, source: Path) -> None:
        """Note where the scans are, relative to here so that both can move together."""
        try:
            way = os.path.relpath(source.resolve(), self.folder.resolve())
        except ValueError:  # another drive
            way = str(source.resolve())
        self._note(source=Path(way).as_posix())

    def begin_run(self, source: Path, has_manifest: bool) -> str:
        """Return a new run's token. Workers check it, so those of an earlier run now stop."""
        self.remember_source(source)
        self._note(run=(run := secrets.token_hex(8)), has_manifest=has_manifest)
        return run

    def keep_maps(self, asked: bool) -> None:
        """Once asked for, the thickness maps are kept up to date until their folder is deleted."""
        folder, kept = self.folder / MAPS, self._keeps_maps()
        if asked and not kept:
            if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
                raise InputError(f"{folder}: this batch did not write it. Move it away first.")
            folder.mkdir(exist_ok=True)
        self._note(thickness_maps=asked or kept)

    def maps_of(self, record: Record) -> Path | None:
        """Where a scan's thickness maps belong, if the study keeps them."""
        name = record.result.removeprefix("results/")
        return self.folder / MAPS / name if name and self._keeps_maps() else None

    def preview_path(self, key: str) -> Path:
        """Where the picture of a scan's worst B-scan is, or would be."""
        return self.record_path(key).with_suffix(".jpg")

    def discard_derived(self, record: Record) -> None:
        """Delete the files that were made from a result, which is about to change or go."""
        for path in filter(None, (self.maps_of(record), self.preview_path(record.key))):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"{path}: it cannot be deleted: {error.strerror}.") from error

    def check_run(self, run: str) -> None:
        """Raise ``Superseded`` unless this is the token of the latest run."""
        if self.details().get("run") != run:
            raise Superseded(f"{self.folder}: another batch has taken over this folder.")

    def lock(self, key: str) -> AbstractContextManager[None]:
        """The lock on a scan's record and result."""
        return locked(self.record_path(key).with_suffix(".lock"))

    def load(self, key: str) -> Record | None:
        """A scan's record, or None if there is no readable one."""
        return layout.from_file(read_json(self.record_path(key)))

    def load_all(self, keys: Iterable[str]) -> Iterator[Record]:
        """The readable records among these, one at a time."""
        return filter(None, map(self.load, keys))

    def save(self, record: Record) -> None:
        """Write a scan's record. One that shows no numbers keeps no maps either."""
        if self.details().get("format_version", layout.VERSION) < layout.VERSION:
            self._note()  # an earlier release must now refuse the study, not misread it
        if record.row.status not in FINISHED:
            self.discard_derived(record)
        write_json(self.record_path(record.key), layout.as_stored(record))

    def stored_keys(self) -> list[str]:
        """The key of every record there is."""
        stems = (path.stem for path in self.folder.glob("records/*/*.json"))
        return sorted(filter(KEY.fullmatch, stems))

    def record_path(self, key: str) -> Path:
        """Where a scan's record is, or would be."""
        if not key.isalnum():
            raise InputError(f"{key!r} is not the key of a scan.")
        return self.folder / "records" / key[:3] / f"{key}.json"

    def row_with_notes(self, record: Record) -> dict[str, Any]:
        """A record's cells by title, with all that the user should know in the message."""
        aside = [note for name, note in record.set_aside.items() if (self.folder / name).exists()]
        notes = (*record.warnings, *aside, *record.kept, *record.row.notes)
        return record.row.as_dict() | {"message": " ".join(notes)}

    def _keeps_maps(self) -> bool:
        return (self.folder / MAPS).is_dir() and bool(self.details().get("thickness_maps"))

    def _note(self, **details: Any) -> None:
        details = self.details() | {"format_version": layout.VERSION} | details
        write_json(self.folder / STUDY_FILE, details)


def read_json(path: Path) -> dict[str, Any]:
    """The mapping in a JSON file. It is empty if the file is missing or damaged."""
    try:
        content = json.loads(path.read_text("utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    except OSError as error:  # it may be sound, so nothing must take its place
        raise InputError(f"{path}: it cannot be read: {error.strerror}.") from error
    return content if isinstance(content, dict) else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a mapping atomically."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content), "utf-8")
