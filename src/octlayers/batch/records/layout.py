"""A record as plain data: in its JSON file of any format, and as ``Study.record`` gives it.

Format 2 added the user's columns and how the scan was read. Format 3 keeps the latter as an
``AsRead``, and each note as a code with values.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from octlayers.batch.records.record import FAILED, Checked, Record, Row
from octlayers.core.edits import SIDE_FACTS, AsRead
from octlayers.core.notes import Note
from octlayers.core.scan import SPACING_FACTS

VERSION = 3
Plain = dict[str, Any]
_FIELDS = tuple(one.name for one in fields(Record) if one.name != "extra")
_READINGS = ("as_read", "next_as_read")
_ROW_FIELDS = ("key", "file", "status", "review")


def as_dict(record: Record) -> Plain:
    """The record with its notes as sentences, for programs."""
    plain = record.extra | {name: getattr(record, name) for name in _FIELDS}
    plain |= {name: plain[name] and plain[name].as_dict() for name in _READINGS}
    if record.as_read:
        plain["read_as"] = _as_in_format_2(record.as_read)
    return plain | {
        "row": record.row.as_dict(),
        "notes": list(record.row.notes),
        "checked": record.checked and list(record.checked),
        "warnings": list(record.warnings),
        "kept": record.kept[0] if len(record.kept) == 1 else " ".join(record.kept) or None,
    }


def as_stored(record: Record) -> Plain:
    """The record with its notes as codes, for its file."""
    plain = as_dict(record)
    del plain["row"]["message"]
    plain.pop("read_as", None)
    return plain | {
        "notes": _coded(record.row.notes),
        "warnings": _coded(record.warnings),
        "kept": _coded(record.kept),
        "set_aside": {name: Note.of(note).as_dict() for name, note in record.set_aside.items()},
    }


def from_dict(plain: Mapping[str, Any]) -> Record:
    """The inverse of both, which also takes the records of earlier formats."""
    values = dict(plain if "own" in plain else _from_format_1(plain))
    if "read_as" in values and "as_read" not in values:
        values = _from_format_2(values)
    values.pop("read_as", None)
    values["row"] = _row(values["row"], _notes(values.pop("notes", ())))
    values |= {name: AsRead.from_dict(values[name]) for name in _READINGS if values.get(name)}
    values |= {name: _notes(values.get(name)) for name in ("warnings", "kept")}
    values["set_aside"] = {name: _note(one) for name, one in values.get("set_aside", {}).items()}
    if values.get("checked"):
        model_checksum, version, unlisted = values["checked"]
        values["checked"] = Checked(model_checksum, version, bool(unlisted))
    known = {name: values.pop(name) for name in _FIELDS if name in values}
    return Record(**known, extra=values)


def from_file(plain: Mapping[str, Any]) -> Record | None:
    """The record in a file's content, or None if that is damaged."""
    try:
        return from_dict(plain)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _row(plain: Mapping[str, Any], notes: tuple[str, ...]) -> Row:
    """A ``message`` in the row is an earlier release's, or one that a program may have changed."""
    cells = dict(plain)
    row = Row(**{name: cells.pop(name) for name in _ROW_FIELDS if name in cells}, notes=notes)
    if (message := cells.pop("message", row.message)) != row.message:
        row.notes = _notes(message)
    row.cells = cells
    return row


def _coded(notes: Iterable[str]) -> list[Plain]:
    return [Note.of(note).as_dict() for note in notes]


def _note(plain: str | Mapping[str, Any]) -> Note:
    return Note.of(plain) if isinstance(plain, str) else Note.from_dict(plain)


def _notes(plain: str | Iterable[Any] | None) -> tuple[str, ...]:
    return tuple(map(_note, filter(None, [plain] if isinstance(plain, str) else plain or ())))


def _from_format_1(plain: Mapping[str, Any]) -> Plain:
    """There, the record of a failure held the one before it."""
    row, earlier = plain["row"], plain.get("earlier", plain)
    count = earlier["row"].get("corrections") or 0
    row = row | {"review": row.get("review") or earlier["row"].get("review")}
    changes = {"row": row, "corrections": count, "edited": count > 0}
    return {"path": row["file"], **earlier, **changes} | (
        {"maps": []} if row["status"] == FAILED else {}
    )


def _as_in_format_2(as_read: AsRead) -> Plain:
    """The ``read_as`` that programs for release 0.2.0 expect of a record."""
    facts = as_read.facts
    return {name: facts.get(name) for name in ("laterality", "pattern", *SIDE_FACTS)} | {
        "spacing_um": [facts.get(name) for name in SPACING_FACTS],
        "stated_sides": [name for name in SIDE_FACTS if name in facts],
    }


def _from_format_2(values: Plain) -> Plain:
    """There, ``read_as`` mixed the stated sides with the inferred, and did not name the options."""
    read_as, options = values.pop("read_as"), values["options"]
    needed = {"spacing_um", "laterality", "pattern", "first_bscan", "first_ascan", "stated_sides"}
    if not needed <= read_as.keys():  # the run was killed while it gave the result new options
        return values | {"sha256": None}
    facts = dict(zip(SPACING_FACTS, read_as["spacing_um"], strict=True))
    facts |= {name: read_as[name] for name in ("laterality", "pattern", *read_as["stated_sides"])}
    facts = {name: value for name, value in facts.items() if value}
    given = options | dict(zip(SPACING_FACTS, options.get("spacing_um") or (), strict=False))
    return values | {"as_read": {"facts": facts, "given": list(filter(given.get, facts))}}
