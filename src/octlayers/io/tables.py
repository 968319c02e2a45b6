"""CSV files, written safely for spreadsheets and read as spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import locale
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from unicodedata import normalize

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, check_size, extension, replacing
from octlayers.io import stamp

EXTENSIONS = (".csv", ".tsv", ".txt", "")  # the names that promise no other format
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_LAST_HEADER_LINE = 50  # titles and remarks may come before the header
_PARSED_BYTES = 16  # in memory, for each byte of the file
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SIGNED = re.compile(r"[+-][.,]?\d[\d.,]*([eE][+-]?\d+| ?%)?")  # a spreadsheet computes nothing
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .ods files start, and .xls


def write_table(
    path: PathLike,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    stamped: bool = False,
) -> None:
    """Write UTF-8 with the mark that Excel needs. Text never becomes a formula; NaN is empty.

    A ``.tsv`` file gets tabs. A ``stamped`` table may later be replaced unasked, unless edited.
    """
    with (
        (stamp.stamping_beside if stamped else replacing)(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8-sig") as file,
    ):
        writer = csv.writer(file, delimiter="\t" if extension(Path(path)) == ".tsv" else ",")
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in rows)


def write_records(
    path: PathLike, records: Sequence[Mapping[str, object]], *, stamped: bool = False
) -> None:
    """Write one row per mapping, under all their keys."""
    columns = list(dict.fromkeys(key for record in records for key in record))
    rows = ([record.get(key) for key in columns] for record in records)
    write_table(path, columns, rows, stamped=stamped)


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula and not _SIGNED.fullmatch(value) else value
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.7g}"
    return value


def key(title: str) -> str:
    """A column's title without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, normalize("NFKC", title).casefold()))


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, code_page: str | None = None
) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header, and each later row with its line number, as trimmed text.

    The header is the first row whose keys satisfy ``is_header`` under any usual separator.
    ``code_page`` is for a file that is not Unicode: see ``likely_code_page``.
    """
    check_size((path.stat().st_size,), _PARSED_BYTES)
    content = path.read_bytes()
    if content.startswith(_WORKBOOKS):
        raise InputError(
            "it is a spreadsheet's workbook, not a CSV file. Save its sheet as CSV UTF-8."
        )
    text = _decode_legacy(content, code_page) if code_page else _decode(content)
    for separator in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        rows = ((reader.line_num, [_text(cell) for cell in row]) for row in reader)
        for line, header in rows:
            if is_header([key(title) for title in header]):
                return header, _body(rows, header)
            if line > _LAST_HEADER_LINE:
                break
    raise InputError(f"it has no header row with {wanted}.")


def read_text(path: Path) -> str:
    """A text file in any form of Unicode. Bytes of a legacy code page become U+FFFD."""
    check_size((path.stat().st_size,), _PARSED_BYTES)
    return _decode(path.read_bytes())


def likely_code_page(path: Path) -> str | None:
    """None for a Unicode file. For another a guess, of which the user should be told."""
    check_size((path.stat().st_size,), _PARSED_BYTES)
    content = path.read_bytes()
    replacement = "\N{REPLACEMENT CHARACTER}"
    if content.startswith(codecs.BOM_UTF8) or replacement not in _decode(content):
        return None
    if replacement.encode() in content or b"\0" in content[:4]:
        return None
    own = locale.getencoding() if sys.platform == "win32" else ""
    return own if own.startswith("cp") and own != "cp65001" else "cp1252"


def distinct_titles(header: Sequence[str]) -> list[str]:
    """The header with a title of its own for each column, also where it has none or a repeat."""
    titles: dict[str, str] = {}
    for place, cell in enumerate(header, 1):
        title = " ".join(cell.split()) or f"column {place}"
        while title.casefold() in titles:
            title += f" {place}"
        titles[title.casefold()] = title
    return list(titles.values())


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to say so."""
    return cell.casefold() in _MISSING


def _body(
    rows: Iterator[tuple[int, list[str]]], header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header. Quote any decimal commas."
            )
        if any(row) and row != header and not (row[0].startswith("#") and not any(row[1:])):
            yield line, row[: len(header)] + [""] * (len(header) - len(row))


def number(cell: str, line: int) -> float:
    """A cell's value, with a point or a comma for decimals. An empty one is NaN."""
    if is_missing(cell):
        return math.nan
    plain = normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"line {line} has {cell[:20]!r} where a plain number belongs.")
    return float(plain)


def name(cell: str, line: int) -> str:
    """A cell as a name."""
    if "\N{REPLACEMENT CHARACTER}" in cell:
        raise InputError(
            f"the name {cell!r} for line {line} is not in UTF-8. Save it as CSV UTF-8."
        )
    if not cell:
        raise InputError(f"line {line} lacks a name.")
    return normalize("NFC", " ".join(cell.split()))


def whole_number(cell: str, line: int, count: int, what: str) -> int:
    """A cell's value as an index below ``count``."""
    if re.fullmatch(r"[1-9]\d*[.,]000", cell) and count > 1000:
        raise InputError(
            f"line {line} has the {what} {cell}, which is ambiguous. Save plain integers."
        )
    value = number(cell, line)
    if not (0 <= value < count and value.is_integer()):
        raise InputError(
            f"line {line} has the {what} {cell[:20]!r}, but they run from 0 to {count - 1}."
        )
    return int(value)


def _text(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def _decode_legacy(content: bytes, code_page: str) -> str:
    """A file that is UTF-8 but for a few bytes, as pasting leaves, needs the page only for them."""
    text = content.decode("utf-8", "surrogateescape")
    strays = re.compile("[\udc80-\udcff]")
    if 2 * len(strays.findall(text)) >= len(re.findall(r"[^\x00-\x7f]", text)):
        return content.decode(code_page, "replace")
    return strays.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode(code_page, "replace"), text
    )


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:4]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    # A legacy code page cannot be told from its bytes. It matters only in names: see ``name``.
    return content.decode("utf-8-sig", "replace")
