"""A study's manifest: a CSV file with a row per scan, for its options and the user's columns."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from unicodedata import normalize

from octlayers.batch.discovery import Entry
from octlayers.batch.rows.columns import is_taken
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension, reading
from octlayers.core.scan import TURNS, eye_from_text
from octlayers.io import tables
from octlayers.io.scan_options import OPTIONS, Options, checked_options, overlaid

_FILE_TITLES = ("file", "filename", "path", "filepath", "scan")
_SPACING_TITLES = ("bscanspacing", "axialspacing", "lateralspacing")
_ALIASES = {"eye": "laterality", "spacing": "spacing_um", "orientation": "orientation"}
# Titles that mean the scan's own eye if all their cells name one. "Study eye" is none of them: it
# names the eye that was enrolled, also in the row of its fellow.
_EYE_TITLES = re.compile(
    r"(scan|scanned|image|imaged|oct)?(eye|side|eyeside|laterality)?"
    r"(odos|osod|odoros|rl|lr|rele|lere|rightleft|leftright)?"
)
_LIKE_AN_OPTION = re.compile(
    "spacing|lateral(?!ity)|resolution|pixelsize|voxelsize|pattern|orientation"
)
_UNSET = ("?", "unknown")
# In the column "orientation", left and right are turns: they have columns of their own as sides.
_ORIENTATION_SIDES = ("inferior", "superior", "nasal", "temporal")
_MOST_SERIES = 1000


@dataclass(frozen=True)
class Row:
    """What one line says of a scan."""

    options: Options
    columns: dict[str, str]
    line: int = field(compare=False)


def read_manifest(
    path: Path, source: Path, entries: Sequence[Entry]
) -> tuple[dict[Entry, Row], list[str]]:
    """The row of each scan below ``source`` that has one, and what the user should be told."""
    found: dict[Entry, Row] = {}
    with reading(path, "manifest"):
        page = tables.likely_code_page(path)
        header, body = tables.read_table(path, _is_header, "a column named file", page)
        lines, scans = list(body), _Scans(source, entries)
        roles, own, warnings = _roles(header, [cells for _, cells in lines])
        if page and not all("".join(cells).isascii() for _, cells in lines):
            warnings.append(f"it is not UTF-8, and was read as {page}. Check its accents.")
        for line, cells in lines:
            named = {role: cells[place] for role, place in roles.items()}
            name, series = named.pop("file"), named.pop("series", "")
            row = Row(_options(named, line), {t: cells[place] for t, place in own.items()}, line)
            number = None
            if not tables.is_missing(series):
                number = tables.whole_number(series, line, _MOST_SERIES, "series")
            matches = [one for one in scans.named(name) if number in (None, one.series or 0)]
            paths = {one.relative for one in matches}
            if len(paths) != 1:
                shown = display_name(name.replace("\\", "/")) if name else "without a file"
                shown += "" if number is None else f", series {number}"
                fault = f"{len(paths)} scans; give its folder too" if paths else "no scan"
                warnings.append(f"line {line} ({shown}) matches {fault}.")
                continue
            for entry in matches:
                if found.setdefault(entry, row) != row:
                    raise InputError(
                        f"lines {found[entry].line} and {line} say different things of "
                        f"{entry.name}. Keep one of them."
                    )
        if not found:
            raise InputError(
                f"none of its rows matches a scan. Give each file as a path below {source.name}, "
                f"such as {Path(display_name(entries[0].relative)).as_posix()}."
            )
    return found, [f"{display_name(path.name)}: {text}" for text in warnings]


def _is_header(keys: list[str]) -> bool:
    return any(key in _FILE_TITLES for key in keys)


def _roles(
    header: list[str], rows: list[list[str]]
) -> tuple[dict[str, int], dict[str, int], list[str]]:
    """The place of each column that we read, and of each of the user's, with any doubts."""
    keys = [re.sub("(in)?(um|μm|microns?)$", "", tables.key(title)) for title in header]
    known = {tables.key(name): name for name in (*OPTIONS, *_SPACING_TITLES, "series")} | _ALIASES
    known[next(title for title in _FILE_TITLES if title in keys)] = "file"
    roles: dict[str, int] = {}
    own, warnings = {}, []
    for place, title in enumerate(tables.distinct_titles(header)):
        if role := known.get(keys[place]) or known.get(tables.key(title)):
            first = roles.setdefault(role, place)
            if not _agree(rows, first, place, as_eyes=role == "laterality"):
                raise InputError(f"its columns {header[first]} and {header[place]} disagree.")
        elif header[place] or any(cells[place] for cells in rows):
            own[f"manifest {title}" if is_taken(title) else title] = place
            if _LIKE_AN_OPTION.search(keys[place]):
                warnings.append(f"its column {title!r} is copied, but sets nothing.")
    return roles, own, warnings + _settle_eye(header, rows, roles, list(own.values()))


def _settle_eye(
    header: list[str], rows: list[list[str]], roles: dict[str, int], own: list[int]
) -> list[str]:
    """Add to ``roles`` one of the user's columns that surely gives the eye, if none does yet.

    Returns a sentence on each of those columns that has to do with the eye, used or not.
    """

    def holds_eyes(place: int) -> bool:
        cells = [row[place] for row in rows if not _is_unset(row[place])]
        return bool(cells) and all(map(eye_from_text, cells))

    def has_eye_title(place: int) -> bool:
        key = tables.key(header[place])
        return bool(key and _EYE_TITLES.fullmatch(key))

    sure = [place for place in own if has_eye_title(place) and holds_eyes(place)]
    if sure and all(_agree(rows, sure[0], place, as_eyes=True) for place in sure):
        roles.setdefault("laterality", sure[0])
    used, sentences = roles.get("laterality"), []
    advice = " If it names each scan's own eye, title it eye." if used is None else ""
    for place in own:
        hint = re.search("eye|laterality", tables.key(header[place]))
        if place == used:
            sentences.append(f"its column {header[place]!r} is taken as each scan's eye.")
        elif hint or has_eye_title(place) or holds_eyes(place):
            sentences.append(
                f"its column {header[place]!r} is copied, but does not set the eye.{advice}"
            )
    return sentences


def _agree(rows: list[list[str]], first: int, second: int, as_eyes: bool) -> bool:
    """Whether two columns say the same in every row. Eyes may be spelt differently."""

    def meaning(cell: str) -> str:
        return (as_eyes and eye_from_text(cell)) or cell

    return all(meaning(row[first]) == meaning(row[second]) for row in rows)


def _is_unset(cell: str) -> bool:
    return tables.is_missing(cell) or cell.casefold() in _UNSET


def _options(cells: dict[str, str], line: int) -> Options:
    """A row's options. Two cells may set one option only if they agree."""
    options: Options = {}
    for role, cell in cells.items():
        if _is_unset(cell):
            continue
        for name, value in _meanings(role, normalize("NFKC", cell), line):
            try:
                given = checked_options({name: value})
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
            if overlaid(options, given) != overlaid(given, options):
                raise InputError(f"line {line} gives two different values for {name}.")
            options = overlaid(options, given)
    return options


def _meanings(role: str, cell: str, line: int) -> list[tuple[str, Any]]:
    """The options that one cell sets, with their unchecked values."""
    if role in _SPACING_TITLES:
        words = [cell if title == role else "" for title in _SPACING_TITLES]
        return [("spacing_um", _lengths(words, line))]
    if role == "spacing_um":
        words = re.split(r",?\s+|;\s*", re.sub("[x\N{MULTIPLICATION SIGN}]", " ", cell).strip())
        return [(role, _lengths(cell.split(",") if len(words) == 1 else words, line))]
    if role == "axes":
        return [(role, re.findall(r"[^\s,;]", cell))]
    if role != "orientation":
        return [(role, cell)]
    words = re.findall(r"[^\s,;]+", cell.lower())
    meanings: list[tuple[str, Any]] = [
        ("first_bscan", word) for word in words if word in _ORIENTATION_SIDES
    ]
    meanings += [("turn", word) for word in words if word in TURNS]
    rest = "".join(word for word in words if word not in (*_ORIENTATION_SIDES, *TURNS))
    if rest and not rest.isdigit():
        raise InputError(
            f"line {line} has the orientation {cell[:30]!r}. It takes "
            f"{', '.join([*_ORIENTATION_SIDES, *TURNS])} and an axis order such as 2 0 1."
        )
    return meanings + ([("axes", list(rest))] if rest else [])


def _lengths(words: list[str], line: int) -> list[float]:
    """Spacings in µm, with or without the unit. Only between B-scans can one exceed 1,000."""
    plain = (re.sub(r"\s*[uμ]m$|^\?$", "", word) for word in words)
    cells = [cell for cell, word in zip(plain, words, strict=True) if cell or word in ("", "?")]
    if cells and re.fullmatch(r"[1-9][.,]\d{3}", cells[0]):
        raise InputError(
            f"line {line} has the B-scan spacing {cells[0]}, which is ambiguous. "
            "Write it in µm, without a thousands separator."
        )
    return [tables.number(cell, line) for cell in cells]


class _Scans:
    """Finds scans by the names that people write: from the most exact form to the loosest."""

    def __init__(self, source: Path, entries: Sequence[Entry]) -> None:
        self._source = _plain(os.fspath(source))
        self._tiers: list[dict[str, list[Entry]]] = [defaultdict(list) for _ in range(4)]
        for entry in entries:
            exact = _plain(entry.relative.as_posix())
            parts = exact.casefold().split("/")
            tails = {"/".join(parts[start:]) for start in range(len(parts))}
            bare = {tail.removesuffix(extension(entry.relative)) for tail in tails}
            shown = {exact.casefold(), _plain(entry.name).casefold()}
            for tier, names in zip(self._tiers, ({exact}, shown, tails, bare), strict=True):
                for name in names:
                    tier[name].append(entry)

    def named(self, cell: str) -> list[Entry]:
        """The scans that a cell may mean. It may start with the study's folder, or above it."""
        name = _plain(cell)
        within = f"/{name}".casefold().rpartition(
            f"/{PurePosixPath(self._source).name}/".casefold()
        )
        forms = [name, name.removeprefix(f"{self._source}/"), *([within[2]] if within[1] else [])]
        for form in forms if cell else ():
            for place, tier in enumerate(self._tiers):
                if matches := tier.get(form.casefold() if place else form):
                    return matches
        return []


def _plain(name: str) -> str:
    spaced = " ".join(normalize("NFC", name).replace("\\", "/").split())
    return PurePosixPath(spaced).as_posix()
